// Intl.DateTimeFormat as Node 20 has it, for en-US, en-GB, en-CA and, in figures, sv-SE. Rust knows the time zones.
//
// A layout is text with {fields} in it. The odd rules for commas and zeros are those that ICU's patterns come to.

/** @typedef {Record<string, any>} Options */
/** @typedef {{ name: string, offsetSeconds: number, abbreviation: string }} Zone */

const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const [NUMERIC, PADDED] = ['numeric', '2-digit'];
const [FIGURES, WORDS] = [[NUMERIC, PADDED], ['long', 'short', 'narrow']];
const STYLES = ['full', 'long', 'medium', 'short'];
/** @type {Record<string, unknown[]>} */
const CHOICES = {
  ...{ weekday: WORDS, year: FIGURES, month: [...FIGURES, ...WORDS], day: FIGURES },
  ...{ hour: FIGURES, minute: FIGURES, second: FIGURES, fractionalSecondDigits: [1, 2, 3] },
  timeZoneName: ['short', 'long', 'shortOffset', 'longOffset', 'shortGeneric', 'longGeneric'],
  ...{ hourCycle: ['h11', 'h12', 'h23', 'h24'], dateStyle: STYLES, timeStyle: STYLES },
};
const DATE_FIELDS = ['weekday', 'year', 'month', 'day'];
const TIME_FIELDS = ['hour', 'minute', 'second', 'fractionalSecondDigits'];

// A locale abbreviates only the zones near it. They are matched with the offset, as Havana too has a CST.
const AMERICAN = /^(AST-4|ADT-3|EST-5|EDT-4|CST-6|CDT-5|MST-7|MDT-6|PST-8|PDT-7|AKST-9|AKDT-8|HST-10)$/;
const EUROPEAN = /^(BST1|WET0|WEST1|CET1|CEST2|EET2|EEST3)$/;
/** @type {Record<string, { order: string[], between: string, periods: string[], hours: 12 | 24, zones: RegExp }>} */
const LOCALES = {
  'en-US': { order: ['month', 'day', 'year'], between: '/', periods: ['AM', 'PM'], hours: 12, zones: AMERICAN },
  'en-GB': { order: ['day', 'month', 'year'], between: '/', periods: ['am', 'pm'], hours: 24, zones: EUROPEAN },
  'en-CA': { order: ['year', 'month', 'day'], between: '-', periods: ['a.m.', 'p.m.'], hours: 12, zones: AMERICAN },
  'sv-SE': { order: ['year', 'month', 'day'], between: '-', periods: ['fm', 'em'], hours: 24, zones: EUROPEAN },
};

/** @param {number} value */
const pad = (value, digits = 2) => String(value).padStart(digits, '0');
/** @param {Options} options @param {string[]} fields */
const present = (options, fields) => fields.filter((field) => options[field] !== undefined);
/** @param {Options} options @param {string[]} fields @param {string} between */
const join = (options, fields, between) => present(options, fields).map((field) => `{${field}}`).join(between);

/** @param {unknown} tag */
function knownLocale(tag) {
  const wanted = String(tag).toLowerCase().replace(/^sv$/, 'sv-se');
  return Object.keys(LOCALES).find((it) => `${wanted}-`.startsWith(`${it.toLowerCase()}-`));
}

/** @param {string} name @param {number} at @returns {Zone} */
function zoneAt(name, at) {
  if (/^(etc\/)?(utc|gmt)$/i.test(name)) return { name: 'UTC', offsetSeconds: 0, abbreviation: 'UTC' };
  const zone = native.ask({ op: 'zone', name, at });
  if (!zone) throw new RangeError(`Invalid time zone specified: ${name}`);
  return zone;
}

/** @param {Zone} zone @param {string} style @param {string} locale */
function zoneName({ name, offsetSeconds, abbreviation }, style, locale) {
  if (style === 'long' && name === 'UTC') return 'Coordinated Universal Time';
  const isKnown = /^(UTC|GMT)$/.test(abbreviation) || LOCALES[locale].zones.test(abbreviation + offsetSeconds / 3600);
  if (style === 'short' && isKnown && !(locale === 'sv-SE' && abbreviation === 'BST')) return abbreviation;
  const size = Math.abs(offsetSeconds);
  const [hours, minutes, seconds] = [Math.floor(size / 3600), Math.floor(size / 60) % 60, size % 60];
  const isLong = style.startsWith('long');
  const sign = offsetSeconds >= 0 ? '+' : locale === 'sv-SE' ? '\u2212' : '-';
  const rest = seconds ? `:${pad(minutes)}:${pad(seconds)}` : minutes || isLong ? `:${pad(minutes)}` : '';
  return `GMT${sign}${isLong ? pad(hours) : hours}${rest}`;
}

/** The fields that dateStyle and timeStyle stand for. @param {Options} options @param {string} locale */
function styleFields({ dateStyle, timeStyle }, locale) {
  const isAmerican = locale === 'en-US';
  const date = {
    weekday: dateStyle === 'full' ? 'long' : undefined,
    year: dateStyle === 'short' && isAmerican ? PADDED : NUMERIC,
    month: dateStyle === 'short' ? NUMERIC : dateStyle === 'medium' ? 'short' : 'long',
    day: NUMERIC,
  };
  const time = {
    hour: LOCALES[locale].hours === 24 ? PADDED : NUMERIC,
    minute: PADDED,
    second: timeStyle === 'short' ? undefined : PADDED,
    timeZoneName: timeStyle === 'full' ? 'long' : timeStyle === 'long' ? 'short' : undefined,
  };
  return { ...(dateStyle && date), ...(timeStyle && time) };
}

/** Also settles which fields have two digits. @param {Options} fields @param {string} locale */
function dateLayout(fields, locale) {
  const { weekday, year, month, day } = fields;
  const { order, between } = LOCALES[locale];
  const isDayFirst = locale === 'en-GB' || locale === 'sv-SE';
  let layout;
  if (WORDS.includes(month)) {
    if (isDayFirst) layout = join(fields, ['day', 'month', 'year'], ' ');
    else layout = day ? `{month} ${join(fields, ['day', 'year'], ', ')}` : join(fields, ['month', 'year'], ' ');
  } else if (locale === 'sv-SE' && month && day && !year) {
    layout = '{day}/{month}';
    if (day === NUMERIC) fields.month = NUMERIC;
  } else {
    layout = join(fields, order, between);
    const isPadded = day ? weekday || (month === NUMERIC && day === NUMERIC) : year;
    if (locale !== 'en-US' && month && isPadded) Object.assign(fields, { month: PADDED }, day && { day: PADDED });
  }
  if (!weekday || !layout) return weekday ? '{weekday}' : layout;
  if (!day || (!month && locale === 'en-US')) return `${layout} {weekday}`;
  return `{weekday}${!month || (isDayFirst && !year) ? '' : ','} ${layout}`;
}

/** Also settles which fields have two digits. @param {Options} fields @param {string} locale */
function timeLayout(fields, locale) {
  const { hour, minute, second, hourCycle, timeZoneName } = fields;
  const is12 = hourCycle === 'h11' || hourCycle === 'h12';
  const followsWeekday = fields.weekday && !fields.day;
  const isOddCycle = hourCycle === 'h24' && (!second || timeZoneName === 'shortOffset');
  const isAdjusted = minute === PADDED || second === PADDED || isOddCycle;
  const keepsWidth = timeZoneName ? second && (isAdjusted || timeZoneName === 'short') : isAdjusted && !followsWeekday;
  if (hour && !is12 && !(keepsWidth && LOCALES[locale].hours === 24)) fields.hour = PADDED;
  if (minute) fields.minute = hour || second ? PADDED : NUMERIC;
  if (second) fields.second = minute ? PADDED : NUMERIC;
  const figures = [join(fields, ['hour', 'minute', 'second'], ':'), join(fields, ['fractionalSecondDigits'], '')];
  const clock = figures.filter(Boolean).join(locale === 'sv-SE' ? ',' : '.') + (is12 ? '\u202f{dayPeriod}' : '');
  return [clock, join(fields, ['timeZoneName'], '')].filter(Boolean).join(' ');
}

/** @param {Options} fields @param {string} locale */
function layoutOf(fields, locale) {
  const [date, time] = [dateLayout(fields, locale), timeLayout(fields, locale)];
  if (!date || !time) return date || time;
  if (locale === 'sv-SE' || (date === '{weekday}' && !fields.timeZoneName)) return `${date} ${time}`;
  return `${date}${fields.month === 'long' ? ' at' : ','} ${time}`;
}

/** @param {Options} given @param {string} locale @param {string[]} needed @param {string[]} defaults */
function resolve(given, locale, needed, defaults) {
  /** @type {Options} */
  const options = {};
  for (const name of present(given, Object.keys(CHOICES))) {
    if (!CHOICES[name].includes(given[name])) throw new RangeError(`Value ${given[name]} is out of range for ${name}`);
    options[name] = given[name];
  }
  if (!options.dateStyle && !options.timeStyle) {
    if (present(options, needed).length === 0) for (const field of defaults) options[field] = NUMERIC;
  } else if (present(options, [...DATE_FIELDS, ...TIME_FIELDS, 'timeZoneName']).length > 0) {
    throw new TypeError('dateStyle and timeStyle cannot be used with single fields');
  }
  // Node 20 reads hour12 against the locale's habit: in en-US, false makes midnight 24.
  const [twelve, twentyFour] = LOCALES[locale].hours === 12 ? ['h12', 'h24'] : ['h11', 'h23'];
  if (given.hour12 !== undefined) options.hourCycle = given.hour12 ? twelve : twentyFour;
  options.hourCycle ??= LOCALES[locale].hours === 12 ? twelve : twentyFour;
  if (options.hour || options.timeStyle) options.hour12 = options.hourCycle < 'h23';
  else delete options.hourCycle;
  return options;
}

const [YMD, HMS] = [DATE_FIELDS.slice(1), TIME_FIELDS.slice(0, 3)];

/**
 * @param {unknown} locales
 * @param {Options} given
 * @param {string[]} needed Unless one of these is asked for, the defaults are shown.
 */
function formatter(locales, given = {}, needed = [...DATE_FIELDS, ...TIME_FIELDS], defaults = YMD) {
  const locale = [locales].flat().map(knownLocale).find(Boolean) ?? 'en-US';
  const timeZone = zoneAt(given.timeZone === undefined ? 'UTC' : String(given.timeZone), 0).name;
  const options = resolve(given, locale, needed, defaults);
  const hasStyle = options.dateStyle || options.timeStyle;
  /** @type {Options} */
  const fields = hasStyle ? { ...options, ...styleFields(options, locale) } : options;
  if (hasStyle && fields.hour && !fields.hour12) fields.hour = PADDED;
  const layout = layoutOf(fields, locale).split(/[{}]/);

  /** @param {Date | number} date */
  function formatToParts(date = Date.now()) {
    const at = new Date(Number(date)).getTime();
    if (Number.isNaN(at)) throw new RangeError('Invalid time value');
    const zone = zoneAt(timeZone, at);
    const local = new Date(at + zone.offsetSeconds * 1000);
    const [hours, clock] = [local.getUTCHours(), fields.hour12 ? 12 : 24];
    /** @type {Record<string, number>} */
    const numbers = {
      year: local.getUTCFullYear(),
      month: local.getUTCMonth() + 1,
      day: local.getUTCDate(),
      hour: hours % clock || (fields.hourCycle === `h${clock}` ? clock : 0),
      minute: local.getUTCMinutes(),
      second: local.getUTCSeconds(),
    };
    /** @param {string} field */
    const show = (field) => {
      const style = fields[field];
      if (field === 'dayPeriod') return LOCALES[locale].periods[hours < 12 ? 0 : 1];
      if (field === 'timeZoneName') return zoneName(zone, style, locale);
      if (field === 'fractionalSecondDigits') return pad(local.getUTCMilliseconds(), 3).slice(0, style);
      if (FIGURES.includes(style)) return style === PADDED ? pad(numbers[field] % 100) : String(numbers[field]);
      const word = field === 'month' ? MONTHS[local.getUTCMonth()] : WEEKDAYS[local.getUTCDay()];
      const shortLength = word === 'September' && locale === 'en-GB' ? 4 : 3;
      return style === 'long' ? word : word.slice(0, style === 'short' ? shortLength : 1);
    };
    return layout.flatMap((piece, index) => {
      if (index % 2) return { type: piece.replace('Digits', ''), value: show(piece) };
      return piece ? { type: 'literal', value: piece } : [];
    });
  }

  return {
    formatToParts,
    /** Node keeps the narrow space before AM in the parts only. @param {Date | number} [date] */
    format: (date) => formatToParts(date).map(({ value }) => value).join('').replace('\u202f', ' '),
    resolvedOptions: () => ({ locale, calendar: 'gregory', numberingSystem: 'latn', timeZone, ...options }),
  };
}

/** A function, as it can be called without `new`. @param {unknown} [locales] @param {Options} [options] */
function DateTimeFormat(locales, options) {
  return Object.setPrototypeOf(formatter(locales, options), DateTimeFormat.prototype);
}
DateTimeFormat.supportedLocalesOf = (/** @type {unknown} */ locales) => [locales].flat().filter(knownLocale);

/** @param {string[]} needed @param {string[]} defaults @param {string} [refused] */
const localeString =
  (needed, defaults, refused) =>
  (/** @type {Date} */ date, /** @type {unknown} */ locales, /** @type {Options | undefined} */ options) => {
    if (Number.isNaN(date.getTime())) return 'Invalid Date';
    if (refused && options?.[refused]) throw new TypeError(`Invalid option: ${refused}`);
    return formatter(locales, options, needed, defaults).format(date);
  };

module.exports = {
  Intl: { DateTimeFormat },
  toLocaleString: localeString([...DATE_FIELDS, ...TIME_FIELDS], [...YMD, ...HMS]),
  toLocaleDateString: localeString(DATE_FIELDS, YMD, 'timeStyle'),
  toLocaleTimeString: localeString(TIME_FIELDS, HMS, 'dateStyle'),
};
