/** A config as written, in either syntax, with the line that each piece is on. */
export type Node =
  | { readonly type: 'scalar'; readonly line: number; readonly text: string }
  | { readonly type: 'list'; readonly line: number; readonly items: readonly Node[] }
  | {
      readonly type: 'map';
      readonly line: number;
      readonly fields: readonly Field[];
      /** In the text format, the offset of the closing bracket. */
      readonly closesAt?: number;
    };

export interface Field {
  readonly name: string;
  readonly line: number;
  /** Absent when nothing follows the name. */
  readonly value: Node | undefined;
}

export type Report = (line: number, message: string) => void;
