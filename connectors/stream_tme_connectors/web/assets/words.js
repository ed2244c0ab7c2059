// Numbers and times as the pages write them.

const whole = (value) => value.toLocaleString('en-US');
const count = (value, noun) => `${whole(value)} ${noun}${value === 1 ? '' : 's'}`;
const percent = (part, all) => `${number((100 * part) / (all || 1), 2)}%`;
const signed = (value) => `${value < 0 ? '−' : '+'}${Math.abs(value).toFixed(2)}`;
const joined = (...parts) => present(parts).join(' · ');

function number(value, digits = 3) {
  if (value == null) return '–';
  const size = Math.abs(value);
  const text = size !== 0 && (size < 1e-4 || size >= 1e9)
    ? Number(value.toPrecision(digits)).toExponential()
    : value.toLocaleString('en-US', { maximumSignificantDigits: Math.max(digits, size.toFixed().length) });
  return text.replace(/^-/, '−');
}

/** A time in UTC, or the row where there is none. */
function when(time, seq) {
  if (!time) return `row ${whole(seq)}`;
  return time.slice(0, 19).replace('T00:00:00', '').replace('T', ' ');
}

function duration(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);
const rowAndTime = (time, seq) => joined(time && when(time), when(null, seq));

/** Enough digits to tell 100,001.2 from 100,001.9. */
const digitsFor = (value, difference) => clamp(Math.ceil(Math.log10(Math.abs(value / difference)) || 0) + 2, 3, 9);
