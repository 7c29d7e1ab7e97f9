package gossip

import (
	"testing"
	"testing/synctest"

	"huddle/internal/wire"
)

func TestADeadPeerDelaysNoOtherAndKeepsOnlyItsNewestMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck, live := make(chan byte), make(chan byte, 1)
		out := newOutbox(func(to wire.MemberID, message []byte) bool {
			map[wire.MemberID]chan byte{"dead": stuck, "live": live}[to] <- message[0]
			return true
		})
		for i := range 200 {
			out.put("dead", []byte{byte(i)})
			synctest.Wait()
		}
		out.put("live", []byte{1})
		<-live
		if first, second := <-stuck, <-stuck; first != 0 || second != 200-queueLength {
			t.Errorf("the dead peer got messages %d and %d first", first, second)
		}
		for range queueLength - 1 {
			<-stuck
		}
		out.close()
		if lost := out.lost.Load(); lost != 199-queueLength || len(out.queues) != 0 {
			t.Errorf("%d lost, %d queues left", lost, len(out.queues))
		}
	})
}

func TestTheInboxIsBoundedInLengthAndBytes(t *testing.T) {
	for size, want := range map[int]int{10: inboxLength, wire.MaxMessage: inboxBytes / wire.MaxMessage} {
		in, message := newInbox(), make([]byte, size)
		for range want + 3 {
			in.put(message)
		}
		<-in.messages
		in.put(message)
		if len(in.messages) != want || in.lost.Load() != 3 {
			t.Errorf("of %d bytes each: holds %d and lost %d, want %d and 3", size, len(in.messages), in.lost.Load(), want)
		}
	}
}
