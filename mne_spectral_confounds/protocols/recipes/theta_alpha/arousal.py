"""Lee's (2026) alert, hyperventilation and drowsy segments, and the resting one."""

from dataclasses import dataclass

from mne.io import BaseRaw

from ....signals.errors import UnusableRecording
from ....signals.events.states import (
    EYES_CLOSED,
    EYES_OPEN,
    Labels,
    find_eyes,
    find_starts,
    find_state,
)
from ....signals.sample_ranges import Range, intersect, without

REST, ALERT, HYPERVENTILATION, DROWSY = SEGMENTS = ("rest", "alert", "hyperventilation", "drowsy")

ALERT_DELAY, ALERT_SECONDS = 1.0, 8.0  # from each eyes-closed command
HYPERVENTILATION_DELAY = 30.0
RECOVERY_SECONDS, DROWSY_SECONDS = 60.0, 900.0  # from the end of hyperventilation

SEGMENT_WORDS = {
    REST: "the data marked as eyes closed (without such marks, all not marked as eyes open), "
    "less any photic stimulation, hyperventilation and the 60 s after it",
    ALERT: "the 8 s from 1 s after each eyes-closed mark before hyperventilation",
    HYPERVENTILATION: "hyperventilation, from 30 s after its start",
    DROWSY: "up to 15 min from 60 s after hyperventilation (without any, the data marked drowsy)",
}


@dataclass(frozen=True)
class ArousalSegment:
    """Samples, and in words how they were found; or why there are none."""

    ranges: list[Range]
    source: str = ""
    lacking: str = ""
    flags: tuple[str, ...] = ()


def find_segments(raw: BaseRaw, labels: Labels | None) -> dict[str, ArousalSegment]:
    """Return every segment by name. Bad spans are not taken out."""
    sfreq, end = raw.info["sfreq"], raw.n_times
    try:
        closed, how = find_eyes(raw, EYES_CLOSED, labels)
    except UnusableRecording as reason:  # the user's own label is not there
        closed, how = [], str(reason).removesuffix(".")
    breathing = find_state(raw, "hyperventilation", labels)
    photic = find_state(raw, "photic", labels)

    rest, cautions = closed, []
    recovery = round(RECOVERY_SECONDS * sfreq)
    for name, spans, tail in (
        ("hyperventilation", breathing, recovery),
        ("photic stimulation", photic, 0),
    ):
        for start, stop in spans:
            rest = without(rest, [(start, stop + tail)])
        if spans:
            how += f", without {name}"
        if spans and spans[-1][1] >= end:
            cautions.append(f"{name} has no end mark: all that follows its start is left out")
    nothing = "" if rest else f"no eyes-closed rest ({how})"
    segments = {
        REST: ArousalSegment(rest, how, nothing, tuple(cautions)),
        ALERT: _alert(raw, labels, closed, breathing[0][0] if breathing else end),
    }

    if not breathing:
        lacking = "no hyperventilation annotation"
        marked = find_state(raw, "drowsy", labels)
        unmarked = "" if marked else "no hyperventilation or drowsiness annotation"
        drowsy = ArousalSegment(marked, "marked drowsy" if marked else "", unmarked)
        segments |= {HYPERVENTILATION: ArousalSegment([], lacking=lacking), DROWSY: drowsy}
    elif breathing[-1][1] >= end:
        unended = ArousalSegment([], lacking="no annotation ends hyperventilation")
        segments |= {HYPERVENTILATION: unended, DROWSY: unended}
    else:
        delay, first = round(HYPERVENTILATION_DELAY * sfreq), breathing[-1][1] + recovery
        late = [(start + delay, stop) for start, stop in breathing if stop > start + delay]
        window = [(first, first + round(DROWSY_SECONDS * sfreq))]
        segments |= {
            HYPERVENTILATION: ArousalSegment(
                late, f"from {HYPERVENTILATION_DELAY:g} s after its start"
            ),
            DROWSY: ArousalSegment(window, f"from {RECOVERY_SECONDS:g} s after hyperventilation"),
        }

    # The paper's two later segments go by the clock, whatever else happens in them.
    others = {
        "eyes-open data": find_state(raw, EYES_OPEN, labels),
        "photic stimulation": photic,
    }
    for name in (HYPERVENTILATION, DROWSY):
        own = segments[name]
        flags = [f"includes {what}" for what, part in others.items() if intersect(part, own.ranges)]
        segments[name] = ArousalSegment(own.ranges, own.source, own.lacking, tuple(flags))
    return segments


def _alert(raw: BaseRaw, labels: Labels | None, closed: list[Range], before: int) -> ArousalSegment:
    delay, length = (round(s * raw.info["sfreq"]) for s in (ALERT_DELAY, ALERT_SECONDS))
    commands = find_starts(raw, EYES_CLOSED, labels)
    if not commands:
        return ArousalSegment([], lacking="no eyes-closed annotation")
    commands = [command for command in commands if command < before]
    if not commands:
        return ArousalSegment([], lacking="no eyes-closed annotation before hyperventilation")
    ranges = []
    for command, following in zip(commands, [*commands[1:], before], strict=True):
        start = command + delay
        stop = min(start + length, following + delay, before)
        # The first stretch only: eyes that open and close again give a command of their own.
        ranges += intersect(closed, [(start, stop)])[:1] if stop > start else []
    return ArousalSegment(
        ranges, f"{ALERT_SECONDS:g} s after each eyes-closed mark ({len(commands)})"
    )
