import { Button, Code, Text } from '@mantine/core';
import { notifications } from '@mantine/notifications';
import { Webhook as WebhookIcon } from 'lucide-react';
import type { ReactNode } from 'react';
import { useNavigate, useParams } from 'react-router';

import { answer, http } from '../../api/client';
import type { Webhook } from '../../api/types';
import { useAction } from '../../api/useAction';
import { count } from '../../lib/format';
import { useSessionName } from '../../shell/sessions';
import { confirm, Form, openDialog, showSecret } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { PageTabs } from '../../ui/PageTabs';
import { Empty, Loaded, Notice } from '../../ui/states';
import { Facts } from '../../ui/values';
import { Attempts } from './Attempts';
import { isBroker } from './broker';
import { Failures } from './Failures';
import { FORMATS } from './formats';
import { routeOf, useBacklogs, useWebhooks } from './queries';
import { WebhookForm } from './WebhookForm';
import { eventsOf, WebhookTag } from './WebhookTag';

const PARENT: [string, string] = ['Webhooks', '/webhooks'];

export default function WebhookPage(): ReactNode {
  const { webhookId = '' } = useParams();
  const webhooks = useWebhooks();
  const backlogs = useBacklogs();
  const nameOf = useSessionName();
  const webhook = webhooks.data?.find(({ id }) => id === webhookId);
  const backlog = backlogs.data?.find((it) => it.webhookId === webhookId);
  const retry = useAction(() => http.POST('/api/webhooks/{webhookId}/retry', { params: { path: { webhookId } } }), {
    done: 'Trying now.',
  });
  if (!webhook) {
    const query = webhooks.isFetching ? { ...webhooks, data: undefined } : webhooks;
    return (
      <Page title="Webhook" parent={PARENT}>
        <Panel flush>
          <Loaded query={query}>{() => <Empty icon={WebhookIcon} title="There is no such webhook" />}</Loaded>
        </Panel>
      </Page>
    );
  }
  return (
    <Page
      title={isBroker(webhook) ? 'RabbitMQ' : new URL(webhook.url).host}
      parent={PARENT}
      status={<WebhookTag webhook={webhook} backlog={backlog} />}
      actions={<Actions webhook={webhook} />}
    >
      {!!backlog?.waiting && (backlog.lastError || !webhook.active) && (
        <Notice
          tone="warn"
          action={
            webhook.active && (
              <Button size="xs" variant="default" loading={retry.isPending} onClick={() => retry.mutate()}>
                Retry now
              </Button>
            )
          }
        >
          Waiting: {count(backlog.waiting, 'event')}.{' '}
          {webhook.active
            ? `The last attempt failed: ${backlog.lastError}.`
            : 'They go out when the webhook is turned on.'}
        </Notice>
      )}
      <Panel>
        <Facts
          of={[
            ['URL', <Code>{webhook.url}</Code>],
            ['Session', nameOf(webhook.sessionId)],
            ['Format', FORMATS[webhook.format].name],
            ['Events', eventsOf(webhook)],
            ['Filters', webhook.filters && <Code>{JSON.stringify(webhook.filters.conditions)}</Code>],
            [
              'Retries',
              webhook.retryCount < 0 ? 'For 24 hours' : `${count(webhook.retryCount || 1, 'attempt')} in all`,
            ],
            ['Timeout', count(webhook.timeoutSeconds, 'second')],
          ]}
        />
      </Panel>
      <PageTabs
        tabs={[
          ['deliveries', 'Deliveries', <Attempts webhookId={webhookId} isBroker={isBroker(webhook)} />],
          [
            'failed',
            `Failures${backlog?.parked ? ` (${backlog.parked.toLocaleString()})` : ''}`,
            <Failures webhookId={webhookId} parked={backlog?.parked} />,
          ],
        ]}
      />
    </Page>
  );
}

function Actions({ webhook }: { webhook: Webhook }): ReactNode {
  const navigate = useNavigate();
  const [route, target] = routeOf(webhook);
  const test = useAction(() => answer(http.POST(`${route}/test`, target)), {
    onDone: ({ success, statusCode, error }) =>
      notifications.show(
        success
          ? {
              message: isBroker(webhook)
                ? 'RabbitMQ confirmed the test.'
                : `The test was taken, with HTTP ${statusCode}.`,
            }
          : { color: 'red', message: `The test failed: ${error}.` },
      ),
  });
  const toggle = useAction(() => http.PUT(route, { ...target, body: { active: !webhook.active } }));
  const rotate = (): void =>
    openDialog(
      'Replace the signing secret?',
      <Form
        inDialog
        verb="Replace"
        submit={() => answer(http.POST(`${route}/rotate-secret`, { ...target, body: {} }))}
        onDone={({ secret }) => showSecret('Signing secret', secret ?? '')}
      >
        <Text>For a day, deliveries are signed with both the old secret and the new one.</Text>
      </Form>,
    );
  const remove = (): void =>
    confirm({
      title: 'Delete this webhook?',
      consequence: `Events that wait for it are not delivered.${isBroker(webhook) ? ' While AMQP_URL is set, the next start adds it again.' : ''}`,
      verb: 'Delete',
      act: () => http.DELETE(route, target),
      onDone: () => void navigate('/webhooks'),
    });
  return (
    <>
      <Button variant="default" loading={test.isPending} onClick={() => test.mutate()}>
        Send a test
      </Button>
      <Button variant="default" onClick={() => openDialog('Edit the webhook', <WebhookForm webhook={webhook} />, 'lg')}>
        Edit
      </Button>
      <MoreMenu
        label="More actions"
        choices={[
          { label: webhook.active ? 'Turn off' : 'Turn on', onClick: () => toggle.mutate() },
          { label: 'Replace the secret', onClick: rotate },
          { label: 'Delete', isDangerous: true, onClick: remove },
        ]}
      />
    </>
  );
}
