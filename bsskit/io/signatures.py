"""Telling a file of some format from bare samples, by its first bytes."""

import re

from .chunks import Bytes
from .joined import starts_within_an_mp3_frame

_SIGNATURE = re.compile(
    rb"RIFF|RF64|BW64|RIFX|riff\x2e\x91|FORM|caff|\.snd|dns\.|NIST_1A|fLaC|OggS|wvpk|TTA1|MAC "
    rb"|ID3[\x02-\x04]\x00|....(?:ftyp|moov|mdat)|\x1aE\xdf\xa3|0&\xb2\x75|FLV\x01|#!AMR"
    rb"|G@[\x00\x11][\x10-\x1f]\x00.{183}G|\x00\x00\x01\xba.{8,10}\x00\x00\x01",  # MPEG's streams
    re.DOTALL,
)
_ADTS_FRAME = re.compile(rb"\xff[\xf0\xf1\xf8\xf9]")
_AC3 = re.compile(rb"\x0bw...(.)(?:..){61,1917}?\x0bw...\1", re.DOTALL)  # two frames
_FRAMES_TO_BE_SURE = 4


def has_a_format(data: Bytes) -> bool:
    if _SIGNATURE.match(data[0:189]) or (data[0:2] == b"\x0bw" and _AC3.match(data[0:4000])):
        return True
    return _is_adts(data) or starts_within_an_mp3_frame(data)


def _is_adts(data: Bytes) -> bool:
    position = 0
    for _ in range(_FRAMES_TO_BE_SURE):
        head = data[position : position + 6]
        if not _ADTS_FRAME.match(head) or (size := int.from_bytes(head, "big") >> 5 & 8191) < 8:
            return False
        position += size
    return True
