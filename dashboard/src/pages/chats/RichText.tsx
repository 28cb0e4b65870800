import { UnstyledButton } from '@mantine/core';
import { createElement, type ReactNode, useState } from 'react';

import classes from './chats.module.css';

const SHOWN_AT_FIRST = 1500;
const TAGS: Record<string, string> = { '*': 'strong', _: 'em', '~': 's', '`': 'code' };
/** A link, a block of code, or WhatsApp's marks around words. The bounds keep a hostile text from taking long. */
const PIECE =
  /(https?:\/\/[^\s<>]{0,2000}[^\s<>.,!?;:)'"*_~])|```([^`]{1,5000})```|(?<![\p{L}\p{N}])([*_~`])(?=\S)(.{1,500}?)(?<=\S)\3(?![\p{L}\p{N}])/gu;

/** Every piece becomes an element with text in it. None is ever read as markup. */
function pieces(text: string, depth = 0): ReactNode[] {
  const nodes: ReactNode[] = [];
  let done = 0;
  for (const { 0: whole, 1: link, 2: block, 3: mark = '`', 4: marked = '', index: key } of depth < 3
    ? text.matchAll(PIECE)
    : []) {
    const inner = block ?? (mark === '`' ? marked : pieces(marked, depth + 1));
    nodes.push(
      text.slice(done, key),
      link ? (
        <a key={key} href={link} target="_blank" rel="noreferrer">
          {link}
        </a>
      ) : (
        createElement(TAGS[mark] ?? 'span', { key }, inner)
      ),
    );
    done = key + whole.length;
  }
  return [...nodes, text.slice(done)];
}

export function RichText({ text }: { text: string }): ReactNode {
  const [isWhole, setIsWhole] = useState(false);
  const isCut = !isWhole && text.length > SHOWN_AT_FIRST;
  return (
    <span className={classes.text}>
      {pieces(isCut ? `${text.slice(0, SHOWN_AT_FIRST)}… ` : text)}
      {isCut && (
        <UnstyledButton c="var(--info)" fz="inherit" onClick={() => setIsWhole(true)}>
          Read more
        </UnstyledButton>
      )}
    </span>
  );
}
