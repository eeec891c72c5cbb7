"""Files as other programs write them."""

import io
import struct
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import soundfile
from helpers import RATE

_SURROUND = {3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
_APE_ITEM = struct.pack("<II", 200, 0) + b"Title\0" + b"x" * 200
_APE_EDGE = b"APETAGEX" + struct.pack("<4I8x", 2000, len(_APE_ITEM) + 32, 1, 0)
TAGS = {
    "INFO": b"LIST\4\0\0\0INFO",
    "XMP": b"_PMX" + struct.pack("<I", 4000) + b"<x/>" * 1000,
    "ID3": b"ID3\3\0\0\0\0\1\0" + b"x" * 128,
    "ID3v1": b"TAG" + b"x" * 125,
    "APE": _APE_EDGE + _APE_ITEM + _APE_EDGE,
    "APE without a header": _APE_ITEM + _APE_EDGE,
    "padding": bytes(5000),
    "odd chunks": b"iXML\3\0\0\0abc\0cue \0\0\0\0",
}


def stored(samples, kind, subtype=None, rate=RATE):
    buffer = io.BytesIO()
    soundfile.write(buffer, samples.T, rate, subtype, format=kind)
    return buffer.getvalue()


def encoded(
    tracks,
    kind,
    codec,
    rate=RATE,
    muxer=None,
    encoder=None,
    pts=lambda n, start: start,
    n_pictures=0,
    keep=lambda seconds: True,
):
    folder = tempfile.TemporaryDirectory()  # a muxer may want to open its file again
    path = Path(folder.name, "sound")
    with av.open(str(path), "w", kind, options=muxer or {}) as file:
        film = n_pictures and file.add_stream("mpeg4", rate=1, width=16, height=16)
        layouts = [{1: "mono", 2: "stereo"}.get(len(x)) or _SURROUND[len(x)] for x in tracks]
        streams = [file.add_stream(codec, rate, encoder or {}, layout=each) for each in layouts]
        for start in range(0, tracks[0].shape[1], 800):
            for n, stream in enumerate(streams):
                samples = (tracks[n][:, start : start + 800].T * 2**15).astype("<i2")
                frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layouts[n])
                frame.sample_rate, frame.time_base = rate, Fraction(1, rate)
                frame.pts = pts(n, start)
                file.mux([p for p in stream.encode(frame) if keep((p.pts or 0) * p.time_base)])
        for stream in streams:
            file.mux(stream.encode())
        for second in range(n_pictures):
            picture = av.VideoFrame(16, 16, "yuv420p")
            picture.pts = second
            file.mux(film.encode(picture))
    with folder:
        return path.read_bytes()


def broadcast_wav(path, samples, start=None, rate=RATE, made="2026-01-02", before=(), after=()):
    """Write floats with a time reference of `start` samples, and other chunks by their names."""
    x = np.atleast_2d(samples)
    form = struct.pack("<HHIIHH", 3, len(x), rate, 4 * rate * len(x), 4 * len(x), 32)
    chunks = {b"fmt ": form} | dict(before)
    if start is not None:
        chunks[b"bext"] = struct.pack("<320x18sQ256x", f"{made}12:00:00".encode(), start)
    chunks |= {b"data": x.T.astype("<f4").tobytes()} | dict(after)
    body = b"".join(
        k + struct.pack("<I", len(v)) + v + bytes(len(v) % 2) for k, v in chunks.items()
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body)
    return Path(path)


def low_24_bits(samples, pack=lambda values: values):
    """As arecord writes S24_LE."""
    data = pack(np.round(samples.T * 2**23).astype("<i4")).tobytes()
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, len(samples), RATE, 0, 4 * len(samples), 24)
    return b"RIFF\0\0\0\0WAVE" + form + b"data" + struct.pack("<I", len(data)) + data
