const CONTROLS = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Outside text made safe for one line of a terminal or log: no escape sequences, line breaks or direction overrides. */
export function printable(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(CONTROLS, (char) => (/\s/.test(char) ? ' ' : '?'));
}
