import { Box, Button, Center, UnstyledButton, VisuallyHidden } from '@mantine/core';
import { type MouseEvent, type ReactNode, useState } from 'react';

import classes from './ui.module.css';

const ROWS_AT_ONCE = 50;

export interface Column<Row> {
  title: string;
  cell: (row: Row) => ReactNode;
  /** As narrow as its content. */
  fits?: boolean;
  /** Left out on a phone. */
  minor?: boolean;
  hidesTitle?: boolean;
}

interface Props<Row> {
  rows: readonly Row[];
  keyOf: (row: Row, index: number) => string | number;
  columns: (Column<Row> | false)[];
  empty: ReactNode;
  /** Makes the first cell a button, and the whole row its target. */
  onOpen?: (row: Row) => void;
}

export function DataTable<Row>({ rows, keyOf, columns: given, empty, onOpen }: Props<Row>): ReactNode {
  const [shown, setShown] = useState(ROWS_AT_ONCE);
  const columns = given.filter((column) => column !== false);
  const marks = ({ fits, minor }: Column<Row>): object => ({ 'data-fits': fits, 'data-minor': minor });
  const openFromRow = ({ target, currentTarget }: MouseEvent, row: Row): void => {
    const isPlain =
      target instanceof Element && currentTarget.contains(target) && !target.closest('a, button, label, input');
    if (isPlain && getSelection()?.isCollapsed) onOpen?.(row);
  };
  if (rows.length === 0) return empty;
  return (
    <Box style={{ overflowX: 'auto' }}>
      <table className={classes.table}>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.title} {...marks(column)}>
                {column.hidesTitle ? <VisuallyHidden>{column.title}</VisuallyHidden> : column.title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row, rowIndex) => (
            <tr key={keyOf(row, rowIndex)} data-opens={onOpen && true} onClick={(event) => openFromRow(event, row)}>
              {columns.map((column, index) => (
                <td key={column.title} {...marks(column)}>
                  {onOpen && index === 0 ? (
                    <UnstyledButton fz="inherit" fw={550} onClick={() => onOpen(row)}>
                      {column.cell(row)}
                    </UnstyledButton>
                  ) : (
                    column.cell(row)
                  )}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > shown && (
        <Center p="sm">
          <Button variant="default" size="xs" onClick={() => setShown(shown * 2)}>
            Show more of {rows.length.toLocaleString()}
          </Button>
        </Center>
      )}
    </Box>
  );
}
