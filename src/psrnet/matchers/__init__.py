"""What a learned method needs to make templates and compare them. Free of Lightning."""
