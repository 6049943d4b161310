// Each sound is a row of notes: [hertz, seconds]. Only a plain pass rises.
import { byId } from "./page.js";

const TROUBLE = ["square", [440, 0.15], [330, 0.15], [440, 0.15], [330, 0.15]];
const SOUNDS = {
  pass: ["sine", [880, 0.12], [1320, 0.25]],
  pass_with_waivers: ["sine", [880, 0.12], [880, 0.12], [880, 0.12]],
  fail: ["sawtooth", [220, 0.3], [150, 0.6]],
  error: TROUBLE,
  incomplete: TROUBLE,
  asking: ["triangle", [660, 0.2]],
  refused: ["square", [200, 0.08], [200, 0.08]],
};

const button = byId("sound");
const isOn = () => localStorage.getItem("sound") !== "off";
button.ariaPressed = isOn();
button.onclick = () => {
  localStorage.setItem("sound", isOn() ? "off" : "on");
  button.ariaPressed = isOn();
  play("asking");
};

let audio;
export function play(name) {
  // A browser stays silent until a key is pressed, and would then play all that it had held back.
  if (!isOn() || !SOUNDS[name] || navigator.userActivation?.hasBeenActive === false) return;
  audio ??= new AudioContext();
  const [type, ...notes] = SOUNDS[name];
  let at = audio.currentTime;
  for (const [frequency, seconds] of notes) {
    const tone = new OscillatorNode(audio, { type, frequency });
    const level = new GainNode(audio, { gain: type === "sine" ? 0.5 : 0.25 });
    level.gain.setTargetAtTime(0, at + seconds - 0.03, 0.01); // or it ends in a click
    tone.connect(level).connect(audio.destination);
    tone.start(at);
    tone.stop(at + seconds);
    at += seconds + 0.03;
  }
}
