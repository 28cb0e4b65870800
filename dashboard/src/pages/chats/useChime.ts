import { useLocalStorage } from '@mantine/hooks';

import { dataOf } from '../../api/events';
import type { Chat } from '../../api/types';
import { useRefreshOn } from '../../api/useRefreshOn';

const NOTES_HZ = [880, 1175];
const NOTE_SECONDS = 0.12;

let speaker: AudioContext | undefined;

function chime(): void {
  const audio = (speaker ??= new AudioContext());
  void audio.resume();
  NOTES_HZ.forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, { frequency });
    const volume = new GainNode(audio);
    const start = audio.currentTime + index * NOTE_SECONDS;
    volume.gain.setValueAtTime(0.15, start).exponentialRampToValueAtTime(0.001, start + 2 * NOTE_SECONDS);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 2 * NOTE_SECONDS);
  });
}

/** Whether a message to a chat that is not muted makes a sound, and how to switch that. */
export function useChime(sessionId: string, chats: Chat[] = []): [boolean, () => void] {
  const [isOn, setIsOn] = useLocalStorage({ key: 'postern sound', defaultValue: false });
  const isMuted = (chatId?: string): boolean => chats.some(({ id, muted }) => muted && id === chatId);
  useRefreshOn(
    (event) =>
      isOn && event.event === 'message.received' && event.sessionId === sessionId && !isMuted(dataOf(event).chatId),
    chime,
    2000,
  );
  const toggle = (): void => {
    if (!isOn) chime();
    setIsOn(!isOn);
  };
  return [isOn, toggle];
}
