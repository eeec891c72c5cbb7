// One player sounds at a time, and begins where the last one was.
let last = null;
for (const player of document.querySelectorAll("audio")) {
  player.addEventListener("seeking", () => {
    if (!last || last.paused) last = player;
  });
  player.addEventListener("play", () => {
    if (last && last !== player) {
      last.pause();
      player.currentTime = last.ended ? 0 : last.currentTime;
    }
    last = player;
  });
}
