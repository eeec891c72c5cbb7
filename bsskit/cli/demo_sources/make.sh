#!/bin/sh
# Makes the demo's two voices with espeak-ng and SoX. The sentences are the project's own.
set -eu
cd "$(dirname "$0")"

speak() {
    espeak-ng -v "$2" -s "$3" --stdout "$4" | sox -R -V1 - -C 5 "$1" gain -6 rate 16000 pad 0 8 trim 0 8
}

speak first.ogg en-us+f3 165 "Two of us are talking at once, in the same small room. Each microphone hears us both, along with every echo from the walls."
speak second.ogg en-gb 150 "Nobody told the program where we stand, or what we sound like. It only knows that we are independent."
