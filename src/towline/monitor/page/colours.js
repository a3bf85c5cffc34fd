// The theme's colours, and colour maps as tables of 256 pixels.

const LAYERS = ["#0a7cc2", "#d98e00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const NAMES = "card ink faint rule accent good warn bad water unknown seabed primary multiple mark model".split(" ");

export const MAPS = {
  Grey: { day: ["#ffffff", "#000000"], night: ["#000000", "#b4aa9a"] },
  Amber: { day: ["#0a0500", "#6b3005", "#d98a1c", "#fff3c4"], night: ["#000000", "#4a1d03", "#a5620f", "#dcb877"] },
  Sea: {
    day: ["#f7fcf9", "#9fd8cb", "#2f8fb5", "#213a8f", "#0a0f33"],
    night: ["#000000", "#10264d", "#1f6f86", "#8fc4a8"],
  },
  Heat: { day: ["#000008", "#4d1273", "#b53655", "#f58b14", "#fdfbb0"] },
  Polarity: { day: ["#123f9e", "#ffffff", "#b5170b"], night: ["#3f7fd0", "#000000", "#d0502f"], signed: true },
};
const SPEEDS = {
  day: ["#fdf3cf", "#f5c463", "#d9822b", "#8c4514"],
  night: ["#2e2412", "#5c431a", "#80491a", "#8f3418"],
};

export const theme = {};

export function setTheme(night) {
  document.documentElement.classList.toggle("night", night);
  const style = getComputedStyle(document.documentElement);
  for (const name of NAMES) theme[name] = style.getPropertyValue(`--${name}`).trim();
  theme.night = night;
  theme.speeds = shades(SPEEDS).map((rgb) => `rgb(${rgb})`);
}

function shades(map) {
  const stops = ((theme.night && map.night) || map.day).map((hex) =>
    [1, 3, 5].map((at) => parseInt(hex.substr(at, 2), 16)),
  );
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 255) * (stops.length - 1),
      low = Math.min(Math.floor(place), stops.length - 2);
    return stops[low].map((part, index) => Math.round(part + (place - low) * (stops[low + 1][index] - part)));
  });
}

export const pixelsOf = (map) => new Uint32Array(Uint8Array.from(shades(map).flatMap((rgb) => [...rgb, 255])).buffer);

export const mediumColour = (name) =>
  name === "halfspace" ? theme.faint : LAYERS[((+name.slice(5) || 1) - 1) % LAYERS.length];
