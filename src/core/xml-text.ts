const BUILT_IN: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** Only XML's own entities: one that a document declares is never expanded. */
export function unescapeXml(text: string): string {
  return text.replace(/&(?:(amp|lt|gt|quot|apos)|#(\d{1,7}|x[0-9a-fA-F]{1,6}));/g, (all, name, number) => {
    const point = Number(`0${number}`);
    return BUILT_IN[name] ?? (point > 0 && point <= 0x10ffff ? String.fromCodePoint(point) : all);
  });
}

export const escapeXml = (text: string) => text.replace(/[&<>"'\r\n]/g, (char) => `&#${char.charCodeAt(0)};`);
