"""Small files of the hospital formats, written from their specifications. A count is 5 microvolts."""

import base64
import binascii
import io
import struct
import zlib

import numpy as np

PATIENT = "Quill"


def _base64(counts):
    return base64.b64encode(np.asarray(counts, "<i2").tobytes()).decode()


def hl7(leads, fs):
    sequences = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value><origin value="0" unit="uV"/>'
        f'<scale value="5" unit="uV"/><digits>{" ".join(map(str, counts))}</digits>'
        f"</value></sequence></component>"
        for name, counts in leads.items()
    )
    return (
        '<?xml version="1.0"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3">'
        f'<id root="{PATIENT}"/><component><series><code code="RHYTHM"/><component><sequenceSet>'
        '<component><sequence><code code="TIME_RELATIVE"/><value><head value="0" unit="s"/>'
        f'<increment value="{1 / fs}" unit="s"/></value></sequence></component>'
        f"{sequences}</sequenceSet></component></series></component></AnnotatedECG>"
    ).encode()


def muse(leads, fs):
    def waveform(kind, length):
        data = "".join(
            f"<LeadData><LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID>"
            f"<LeadDataCRC32>{zlib.crc32(counts[:length].astype('<i2').tobytes())}</LeadDataCRC32>"
            f"<WaveFormData>{_base64(counts[:length])}</WaveFormData></LeadData>"
            for name, counts in leads.items()
        )
        return f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{fs}</SampleBase>{data}</Waveform>"

    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientLastName>{PATIENT}</PatientLastName></PatientDemographics>"
        f"{waveform('Median', 300)}{waveform('Rhythm', None)}</RestingECG>"
    ).encode()


def philips(leads, fs, xli=None):
    counts = np.array(list(leads.values()))
    compression, data = (
        ('compression="XLI"', base64.b64encode(xli).decode()) if xli else ("", _base64(counts))
    )
    return (
        '<?xml version="1.0" encoding="UTF-16"?>\n<restingecgdata><documentinfo><documenttype>PhilipsECG'
        "</documenttype><documentversion>1.04</documentversion></documentinfo><patient>"
        f"<generalpatientdata><name><lastname>{PATIENT}</lastname></name></generalpatientdata></patient>"
        f'<waveforms><parsedwaveforms dataencoding="Base64" {compression} leadlabels="{" ".join(leads)}" '
        f'samplespersecond="{fs}" resolution="5" durationperchannel="{counts.shape[1] * 1000 / fs}">'
        f"{data}</parsedwaveforms></waveforms></restingecgdata>"
    ).encode("utf-16")


def scp(leads, fs):
    def checked(content):
        return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content

    def section(number, body):
        body += b"\0" * (len(body) % 2)
        return checked(
            struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"" if number else b"SCPECG") + body
        )

    codes, samples = {"I": 1, "II": 2, "V1": 3}, np.array(list(leads.values()), "<i2")
    definitions = b"".join(struct.pack("<IIB", 1, samples.shape[1], codes[name]) for name in leads)
    sizes = struct.pack("<H", samples[0].nbytes) * len(leads)
    sections = {
        1: section(1, struct.pack("<BH", 0, 6) + PATIENT.encode() + b"\0\xff\0\0"),
        3: section(3, bytes([len(leads), 4]) + definitions),
        6: section(6, struct.pack("<HHBB", 5000, 10**6 // fs, 0, 0) + sizes + samples.tobytes()),
    }
    pointers, start = struct.pack("<HII", 0, 56, 7), 7 + 56
    for number, content in sections.items():
        pointers, start = pointers + struct.pack("<HII", number, len(content), start), start + len(content)
    body = section(0, pointers) + b"".join(sections.values())
    return checked(struct.pack("<I", len(body) + 6) + body)


def dicom(leads, fs, deflated=False):
    from pydicom import Dataset, FileMetaDataset, uid

    def dataset(**elements):
        made = Dataset()
        made.update(elements)
        return made

    def coded(value, scheme, meaning):
        return [dataset(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]

    samples, numbers = np.array(list(leads.values()), "<i2").T, {"I": 1, "II": 2, "V1": 3}
    channels = [
        dataset(
            ChannelSourceSequence=coded(f"5.6.3-9-{numbers[name]}", "SCPECG", f"Lead {name}"),
            ChannelSensitivity=5,
            ChannelSensitivityUnitsSequence=coded("uV", "UCUM", "microvolt"),
        )
        for name in leads
    ]
    waveform = dataset(
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=len(leads),
        NumberOfWaveformSamples=len(samples),
        SamplingFrequency=fs,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=samples.tobytes(),
    )
    file = dataset(
        SOPClassUID=uid.TwelveLeadECGWaveformStorage,
        SOPInstanceUID="1.2.3",
        Modality="ECG",
        PatientName=PATIENT,
        WaveformSequence=[waveform],
    )
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = (
        uid.DeflatedExplicitVRLittleEndian if deflated else uid.ExplicitVRLittleEndian
    )
    content = io.BytesIO()
    file.save_as(content, enforce_file_format=True)
    return content.getvalue()


WRITERS = {"HL7 aECG": hl7, "GE MUSE XML": muse, "Philips XML": philips, "SCP-ECG": scp, "DICOM": dicom}
