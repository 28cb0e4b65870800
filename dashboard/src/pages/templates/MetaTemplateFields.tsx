import { Select, Text, TextInput } from '@mantine/core';
import { type ReactNode, useState } from 'react';

import { path } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useSendOnce } from '../../api/useSendOnce';
import { Form, openDialog } from '../../ui/dialogs';
import { Loaded, Notice } from '../../ui/states';
import { type MetaTemplate, useMetaTemplates } from './metaTemplates';
import { filled } from './templates';

/** The fields of `send-template` that name one of Meta's templates and fill it. */
export interface TemplateCall {
  templateName: string;
  language: string;
  vars: Record<string, string>;
}

interface Props {
  session: Session;
  call: TemplateCall | undefined;
  onChange: (call: TemplateCall) => void;
}

export function MetaTemplateFields({ session, call, onChange }: Props): ReactNode {
  const templates = useMetaTemplates(session);
  const choose = ({ name, language, blanks }: MetaTemplate): void =>
    onChange({ templateName: name, language, vars: Object.fromEntries(blanks.map((blank) => [blank, ''])) });
  const fields = (all: MetaTemplate[]): ReactNode => {
    if (all.length === 0)
      return <Notice tone="info">This business account has no templates. Make one in Meta's WhatsApp Manager.</Notice>;
    const chosen = all.find(({ name, language }) => name === call?.templateName && language === call.language);
    return (
      <>
        <Select
          label="Template"
          description="Meta must have approved it. One with a file, or with values outside its body, takes the API."
          placeholder="Choose one"
          required
          searchable
          nothingFoundMessage="No template matches"
          data={all.map(({ label, obstacle }) => ({
            value: label,
            label: obstacle ? `${label} · ${obstacle}` : label,
            disabled: !!obstacle,
          }))}
          value={chosen?.label ?? null}
          onChange={(label) => all.filter((it) => it.label === label).forEach(choose)}
        />
        {call && chosen && (
          <>
            {chosen.blanks.map((blank) => (
              <TextInput
                key={blank}
                label={`{{${blank}}}`}
                required
                dir="auto"
                value={call.vars[blank] ?? ''}
                onChange={({ currentTarget }) =>
                  onChange({ ...call, vars: { ...call.vars, [blank]: currentTarget.value } })
                }
              />
            ))}
            <Text
              role="group"
              aria-label="Preview"
              dir="auto"
              bg="var(--raised)"
              bdrs="md"
              p="sm"
              style={{ whiteSpace: 'pre-wrap', overflowWrap: 'anywhere' }}
            >
              {filled(chosen.text, call.vars)}
            </Text>
          </>
        )}
      </>
    );
  };
  return <Loaded query={templates}>{fields}</Loaded>;
}

function SendForm({ session, chatId, onSent }: { session: Session; chatId: string; onSent?: () => void }): ReactNode {
  const [call, setCall] = useState<TemplateCall>();
  const sendOnce = useSendOnce();
  const send = () =>
    sendOnce<Schemas['SentMessage']>(path`/api/sessions/${session.id}/messages/send-template`, { chatId, ...call });
  return (
    <Form inDialog verb="Send" submit={send} onDone={onSent} isDisabled={!call}>
      <Text>Only a template reaches someone who has not written for 24 hours. Once they answer, anything does.</Text>
      <MetaTemplateFields session={session} call={call} onChange={setCall} />
    </Form>
  );
}

export function offerTemplates(session: Session, chatId: string, onSent?: () => void): void {
  openDialog('Send a template', <SendForm session={session} chatId={chatId} onSent={onSent} />);
}
