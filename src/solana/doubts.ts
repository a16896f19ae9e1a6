// What speaks against a snapshot without proving it bad. Such a source is the last choice, but still one.

/** From the mildest to the gravest. The keys appear in JSON. */
export const DOUBTS = {
  no_incremental: 'no incremental builds on its full snapshot',
  no_length: 'nothing marks the end of its archive',
  ahead: 'its snapshot is ahead of the tip',
  outvoted: 'most nodes give another hash',
  undersized: 'its archive is under half the usual size',
  format: 'its archive does not begin as its format does',
};

export type Doubt = keyof typeof DOUBTS;

export interface Doubted {
  /** The gravest, if there are several. */
  doubt?: Doubt;
}

/** 0 for no doubt. */
const gravityOf = ({ doubt }: Doubted) => (doubt ? Object.keys(DOUBTS).indexOf(doubt) + 1 : 0);

export const byDoubt = (a: Doubted, b: Doubted) => gravityOf(a) - gravityOf(b);

export function withDoubt<T extends Doubted>(subject: T, doubt: Doubt | undefined): T {
  return byDoubt({ doubt }, subject) > 0 ? { ...subject, doubt } : subject;
}
