const LATEST_MS = 8e15;
const RELATIVE = new Intl.RelativeTimeFormat('en', { numeric: 'auto' });
const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
];
const CLOCK = new Intl.DateTimeFormat(undefined, { hour: 'numeric', minute: '2-digit' });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export const clock = (date: Date): string => CLOCK.format(date);
export const moment = (date: Date): string => MOMENT.format(date);
/** A sender can name a time that no Date holds, and formatting that would throw. */
export const fromSeconds = (seconds: number): Date =>
  new Date(Math.max(-LATEST_MS, Math.min(LATEST_MS, seconds * 1000)));

export function relative(date: Date, now: number): string {
  const seconds = (date.getTime() - now) / 1000;
  const unit = UNITS.find(([, length]) => Math.abs(seconds) >= length);
  if (unit) return RELATIVE.format(Math.trunc(seconds / unit[1]), unit[0]);
  return seconds > 0 ? 'in under a minute' : 'just now';
}

export function day(date: Date): string {
  const midnight = (it: Date): number => new Date(it).setHours(0, 0, 0, 0);
  const daysAgo = Math.round((midnight(new Date()) - midnight(date)) / 86_400_000);
  return ['Today', 'Yesterday'][daysAgo] ?? DATE.format(date);
}

export function bytes(size: number): string {
  if (size < 1024) return `${size} B`;
  return size < 2 ** 20 ? `${Math.round(size / 1024)} kB` : `${(size / 2 ** 20).toFixed(1)} MB`;
}

export function count(amount: number, thing: string): string {
  return `${amount.toLocaleString()} ${thing}${amount === 1 ? '' : 's'}`;
}

/** `qr_ready` and `replyInGroups` as words. */
export function words(name: string): string {
  const spaced = name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replaceAll(/[_.-]/g, ' ')
    .toLowerCase()
    .replace(/\bapi\b/, 'API');
  return spaced.charAt(0).toUpperCase() + spaced.slice(1);
}

/** A phone number with its plus. The digits of a LID are no number, and are not shown as one. */
export function address(id: string): string {
  if (id.endsWith('@lid')) return 'Hidden number';
  const digits = /^(\d+)(@c\.us)?$/.exec(id)?.[1];
  return digits ? `+${digits}` : id;
}

/** Lower case and without accents, for searching. */
export function folded(text: string): string {
  return text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase();
}

/** Whether a search finds the name, or the number however it is typed. */
export function isFound(search: string, id: string, ...names: (string | null | undefined)[]): boolean {
  const digits = search.replace(/[\s+().-]/g, '');
  return (
    names.some((name) => folded(name ?? '').includes(folded(search.trim()))) ||
    (/^\d+$/.test(digits) && id.includes(digits))
  );
}

/** The value of a datetime-local input, as the API takes it. */
export function fromLocalInput(value: string): string | undefined {
  return value ? new Date(value).toISOString() : undefined;
}

export function toLocalInput(iso: string | null | undefined): string {
  if (!iso) return '';
  const date = new Date(iso);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

export function randomHex(byteCount = 16): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(byteCount)), (byte) =>
    byte.toString(16).padStart(2, '0'),
  ).join('');
}
