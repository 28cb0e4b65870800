import {
  Button,
  Checkbox,
  Code,
  FileInput,
  Group,
  NumberInput,
  Select,
  SimpleGrid,
  Stack,
  Switch,
  Text,
  Textarea,
  TextInput,
} from '@mantine/core';
import { useForm } from '@mantine/form';
import { useDebouncedValue } from '@mantine/hooks';
import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { FileUp } from 'lucide-react';
import { type ReactNode, useRef, useState } from 'react';
import { useNavigate } from 'react-router';

import { answer, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { complain } from '../../api/useAction';
import { dataUrl } from '../../lib/files';
import { count, fromLocalInput, moment, randomHex } from '../../lib/format';
import { NotConnected, WithSession } from '../../shell/sessions';
import { Form, openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Notice } from '../../ui/states';
import { textOf, useTemplates } from '../templates/templates';
import { Preview } from './Preview';

const ENCODINGS = [
  'windows-1252',
  'windows-1250',
  'windows-1251',
  'windows-1253',
  'windows-1254',
  'windows-1255',
  'windows-1256',
  'windows-1257',
  'windows-1258',
  'windows-874',
  'GBK',
  'Big5',
  'Shift_JIS',
  'EUC-KR',
];

interface Upload {
  file: File;
  base64: string;
  id: string;
}

export default function NewBatch(): ReactNode {
  return (
    <WithSession title="New bulk send">
      {(session, picker) => (
        <Page title="New bulk send" parent={['Bulk sends', '/bulk']} actions={picker}>
          <NotConnected session={session} />
          <Editor session={session} />
        </Page>
      )}
    </WithSession>
  );
}

function usePreview(sessionId: string, upload: Upload | undefined, body: Schemas['CsvSend']) {
  return useQuery({
    queryKey: ['preview', upload?.id, body],
    queryFn: ({ signal }) =>
      answer(
        http.POST('/api/sessions/{sessionId}/messages/preview-csv', {
          ...inSession(sessionId),
          body: { ...body, base64: upload?.base64 },
          signal,
        }),
      ),
    enabled: !!upload,
    placeholderData: upload && keepPreviousData,
    staleTime: 'static',
    gcTime: 0,
  });
}

function duration(seconds: number): string {
  return seconds < 90
    ? 'about a minute'
    : seconds < 5400
      ? `about ${count(Math.round(seconds / 60), 'minute')}`
      : `about ${count(Math.round(seconds / 3600), 'hour')}`;
}

function Editor({ session }: { session: Session }): ReactNode {
  const templates = useTemplates(session.id);
  const navigate = useNavigate();
  const textarea = useRef<HTMLTextAreaElement>(null);
  const [upload, setUpload] = useState<Upload>();
  const [media, setMedia] = useState<File | null>(null);
  // With it, a click that is repeated after a lost answer sends nothing twice.
  const [batchId] = useState(() => `bulk_${randomHex(8)}`);
  const form = useForm({
    initialValues: {
      text: '',
      column: null as string | null,
      encoding: null as string | null,
      seconds: 3,
      randomizeDelay: true,
      stopOnError: false,
      skipInvalid: false,
      sendAt: '',
    },
  });
  const { text, column, encoding, seconds, sendAt, ...flags } = form.values;
  const [settledText] = useDebouncedValue(text, 400);
  // The columns must stay on offer while the text names one that is not there.
  const layout = usePreview(session.id, upload, { column, encoding, text: '' }).data;
  const preview = usePreview(session.id, upload, { column, encoding, text: settledText });

  const rowsThatAre = (wanted: Schemas['CsvRowStatus']): number =>
    preview.data?.rows.filter(({ status }) => status === wanted).length ?? 0;
  const ready = rowsThatAre('ready');
  const refused = rowsThatAre('refused');
  const isShown = preview.isSuccess && !preview.isPlaceholderData && settledText === text;
  const choose = (file: File | null): void => {
    form.setValues({ column: null, encoding: null, skipInvalid: false });
    setUpload(undefined);
    if (file) dataUrl(file).then((base64) => setUpload({ file, base64, id: randomHex() }), complain);
  };
  const insert = (name: string): void => {
    const at = textarea.current?.selectionStart ?? text.length;
    form.setFieldValue('text', `${text.slice(0, at)}{{${name}}}${text.slice(at)}`);
    textarea.current?.focus();
  };
  const send = async (): Promise<Schemas['AcceptedBatch']> => {
    const attached = media && { base64: await dataUrl(media), filename: media.name };
    const pace = { ...flags, delayBetweenMessages: Math.round(seconds * 1000), sendAt: fromLocalInput(sendAt) };
    const body = { base64: upload?.base64, text, column, encoding, media: attached, batchId, ...pace };
    return answer(http.POST('/api/sessions/{sessionId}/messages/send-csv', { ...inSession(session.id), body }));
  };
  const askFirst = (): void =>
    openDialog(
      'Start this bulk send?',
      <Form inDialog verb="Start" submit={send} onDone={() => void navigate(`/bulk/${session.id}/${batchId}`)}>
        <Text>
          {session.name} sends {count(ready, 'message')}, beginning {sendAt ? moment(new Date(sendAt)) : 'now'}. You can
          stop it, but not take back what has gone out.
        </Text>
      </Form>,
    );
  return (
    <Form
      verb={`${sendAt ? 'Schedule' : 'Send'} ${ready ? count(ready, 'message') : 'the messages'}`}
      isDisabled={!isShown || !ready || (refused > 0 && !flags.skipInvalid) || !(text.trim() || media)}
      submit={() => Promise.resolve()}
      onDone={askFirst}
      otherButtons={
        refused > 0 && (
          <Checkbox
            mr="sm"
            label={`Leave out ${count(refused, 'refused row')}`}
            {...form.getInputProps('skipInvalid', { type: 'checkbox' })}
          />
        )
      }
    >
      <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="md" style={{ alignItems: 'start' }}>
        <Panel title="Recipients and message">
          <Stack>
            <FileInput
              label="CSV file"
              description={
                <>
                  With a header such as <Code>phone,name</Code>, and up to 10,000 rows
                </>
              }
              placeholder="Choose a file"
              accept=".csv,.tsv,.txt,text/csv"
              leftSection={<FileUp size={16} />}
              value={upload?.file ?? null}
              onChange={choose}
            />
            {layout && (
              <Select
                label="Column of phone numbers"
                placeholder="Choose one"
                data={layout.columns}
                {...form.getInputProps('column')}
                value={column ?? layout.phoneColumn ?? null}
              />
            )}
            {layout && !layout.encoding.startsWith('UTF-') && (
              <Select
                label="Encoding"
                description="The file does not say. If names look wrong in the preview, choose another."
                data={[...new Set([...ENCODINGS, layout.encoding])]}
                {...form.getInputProps('encoding')}
                value={encoding ?? layout.encoding}
              />
            )}
            {!!templates.data?.length && (
              <Select
                label="Start from a template"
                placeholder="Choose one"
                data={templates.data.map(({ name }) => name)}
                onChange={(name) =>
                  templates.data.forEach((it) => it.name === name && form.setFieldValue('text', textOf(it)))
                }
              />
            )}
            <Textarea
              ref={textarea}
              label="Message"
              placeholder="Hello {{name}}"
              autosize
              minRows={4}
              maxRows={14}
              {...form.getInputProps('text')}
            />
            {layout && (
              <Group gap={6} mt={-6}>
                <Text size="xs" c="dimmed">
                  Insert
                </Text>
                {layout.columns.map((name) => (
                  <Button key={name} size="compact-xs" h={24} variant="default" onClick={() => insert(name)}>
                    {name}
                  </Button>
                ))}
              </Group>
            )}
            <FileInput
              label="Attachment"
              placeholder="None"
              clearable
              clearButtonProps={{ 'aria-label': 'Remove the attachment' }}
              value={media}
              onChange={setMedia}
            />
          </Stack>
        </Panel>
        <Panel title="Pace">
          <Stack>
            <NumberInput
              label="Seconds between messages"
              description={
                ready > 1 && `It takes ${duration((ready - 1) * seconds * (flags.randomizeDelay ? 4 / 3 : 1))}.`
              }
              required
              min={0}
              max={3600}
              {...form.getInputProps('seconds')}
            />
            <Switch label="Vary the pauses" {...form.getInputProps('randomizeDelay', { type: 'checkbox' })} />
            <Switch label="Stop at the first failure" {...form.getInputProps('stopOnError', { type: 'checkbox' })} />
            <TextInput
              type="datetime-local"
              label="Start later"
              description="Leave it empty to start now"
              {...form.getInputProps('sendAt')}
            />
            {session.engine === 'cloud' && (
              <Notice tone="warn">Meta delivers these only to people who have written in the last 24 hours.</Notice>
            )}
            {session.engine === 'native' && (
              <Notice tone="warn">Write only to people who expect it. No pace makes a number safe from a ban.</Notice>
            )}
          </Stack>
        </Panel>
      </SimpleGrid>
      <Preview query={preview} />
    </Form>
  );
}
