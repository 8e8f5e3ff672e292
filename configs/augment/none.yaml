# Every beat as it was recorded.
_target_: null
