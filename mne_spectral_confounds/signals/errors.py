"""The errors by which one recording is refused, while the others go on."""


class UnusableRecording(ValueError):
    """A recording cannot give what was asked, for the reason in the message."""


class TooLittleData(UnusableRecording):
    """No clean stretch of the recording is long enough for what was asked."""
