/** For a POSIX shell, in which nothing between single quotes is special. */
function quoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** The same request as a command. The key comes from the variable KEY. */
export function curlCommand(url: string, fields: object, file: File | null): string {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  // With -F, curl would read a value that begins with @ or < as the name of a file.
  const body = file
    ? [
        ...given.map(([name, value]) => `--form-string ${quoted(`${name}=${String(value)}`)}`),
        `-F ${quoted(`file=@"${file.name.replace(/["\\]/g, '\\$&')}"`)}`,
      ]
    : [`-H 'Content-Type: application/json'`, `-d ${quoted(JSON.stringify(fields, null, 2))}`];
  return [`curl ${quoted(url)}`, '-H "X-API-Key: $KEY"', ...body].join(' \\\n  ');
}
