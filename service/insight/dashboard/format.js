// Numbers and names as text. What is unknown reads as a dash, never as 0.

function formatter(options) {
  const { format } = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return (value) => (Number.isFinite(value) ? format(value) : "–");
}

export const count = formatter({ maximumFractionDigits: 0 });
export const percent = formatter({ style: "percent", minimumFractionDigits: 1, maximumFractionDigits: 1 });
export const wholePercent = formatter({ style: "percent" });
export const amount = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const precise = formatter({ minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
export const brief = formatter({ notation: "compact", maximumSignificantDigits: 3 });

export const measure = (value) => String(Number(value.toPrecision(Math.abs(value) >= 1000 ? 7 : 4)));
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
export const choiceName = (choice) => choice.item ?? `${choice.peer} (peer)`;
export const ratio = (part, whole) => (whole ? part / whole : NaN);
export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export function duration(seconds) {
  const [size, unit] = [[86_400, "day"], [3600, "hour"], [60, "minute"]].find(([each]) => seconds >= each) ?? [1, "second"];
  return `${Number((seconds / size).toFixed(1))} ${unit}${seconds === size ? "" : "s"}`;
}
