// Shapes that many stored formats and replies share.
import * as v from 'valibot';

export const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const optionalText = v.optional(v.string());
