package transporttest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

var checks = []check{
	{"packets arrive whole", packetsArriveWhole},
	{"packets reach only their addressee", packetsReachOnlyTheirAddressee},
	{"an answer reaches the sender", answerReachesSender},
	{"Send neither keeps nor changes the packet", sendLeavesPacket},
	{"Send is safe for concurrent use", sendIsConcurrent},
	{"Send survives a bad address", sendSurvivesBadAddress},
	{"a deaf or stuck peer delays no other", deafPeerDelaysNoOther},
	{"a receiver may send", receiverMaySend},
	{"a receiver may stop", receiverMayStop},
	{"stop ends its own Listen and no other", stopEndsOwnListen},
	{"a second Listen displaces no receiver", secondListenDisplacesNobody},
	{"Resolve gives addresses that work", resolveGivesAddresses},
}

// receiving runs a check's body with an inbox on b.
func (tr *trial) receiving(body func(in *inbox) error) error {
	in, err := tr.listen(tr.b, nil)
	if err != nil {
		return err
	}
	return body(in)
}

func packetsArriveWhole(tr *trial) error {
	return tr.receiving(func(in *inbox) error {
		for _, size := range []int{1, 2, 17, 255, 256, 513, wire.MaxPacket} {
			if err := tr.reach(tr.a, tr.b.addr, in, tr.packet(tr.b, "", size)); err != nil {
				return err
			}
		}
		return nil
	})
}

func packetsReachOnlyTheirAddressee(tr *trial) error {
	return tr.receiving(func(b *inbox) error {
		c, err := tr.listen(tr.c, nil)
		if err != nil {
			return err
		}
		return errors.Join(tr.greet(b, "for b"), tr.greet(c, "for c"), tr.greet(b, "for b again"))
	})
}

func answerReachesSender(tr *trial) error {
	return tr.receiving(func(b *inbox) error {
		a, err := tr.listen(tr.a, nil)
		if err != nil {
			return err
		}
		question := tr.packet(tr.b, "question", 64)
		if err := tr.reach(tr.a, tr.b.addr, b, question); err != nil {
			return err
		}
		from, _ := tr.source(b, question)
		return tr.reach(tr.b, from, a, tr.packet(tr.a, "answer", 64))
	})
}

func sendLeavesPacket(tr *trial) error {
	return tr.receiving(func(in *inbox) error {
		for i := range 100 {
			packet := tr.packet(tr.b, fmt.Sprint("reused ", i), 64)
			// As in a detector's outbox, the next packet may lie right behind this one.
			buffer := slices.Concat(packet, packet)
			_ = tr.a.Send(tr.b.addr, buffer[:len(packet)])
			if !bytes.Equal(buffer, slices.Concat(packet, packet)) {
				return errors.New("the caller's buffer was changed by Send")
			}
			clear(buffer) // a transport that kept it now delivers what nobody sent
		}
		return tr.greet(in, "last")
	})
}

func sendIsConcurrent(tr *trial) error {
	return tr.receiving(func(in *inbox) error {
		var senders sync.WaitGroup
		for i, sender := range []*endpoint{tr.a, tr.a, tr.a, tr.a, tr.c, tr.c} {
			senders.Go(func() {
				for j := range 50 {
					_ = sender.Send(tr.b.addr, tr.packet(tr.b, fmt.Sprint(i, j), 16+100*i+j))
				}
			})
		}
		senders.Wait()
		return tr.greet(in, "last")
	})
}

// Addresses come from other nodes, so any may be nonsense. None of these is a host's name.
func sendSurvivesBadAddress(tr *trial) error {
	return tr.receiving(func(in *inbox) error {
		for _, addr := range []vigil.Addr{"", ":", "[", "\x00\xff", "% %"} {
			_ = tr.a.Send(addr, []byte("for nobody"))
		}
		return tr.greet(in, "last")
	})
}

func deafPeerDelaysNoOther(tr *trial) error {
	return tr.receiving(func(in *inbox) error {
		packet := tr.packet(tr.c, "unheard", wire.MaxPacket)
		for range 1000 {
			_ = tr.a.Send(tr.c.addr, packet) // c never listens
		}
		if tr.stuck != "" {
			for range 20_000 { // more than a connection's buffers hold
				_ = tr.a.Send(tr.stuck, packet)
			}
		}
		return tr.greet(in, "last")
	})
}

// Three legs, so that a transport that delivers inside Send has Send re-entered.
func receiverMaySend(tr *trial) error {
	question, answer, thanks := tr.packet(tr.b, "question", 64), tr.packet(tr.a, "answer", 64), tr.packet(tr.c, "thanks", 64)
	_, errB := tr.listen(tr.b, func(vigil.Addr) { _ = tr.b.Send(tr.a.addr, answer) })
	_, errA := tr.listen(tr.a, func(vigil.Addr) { _ = tr.a.Send(tr.c.addr, thanks) })
	c, errC := tr.listen(tr.c, nil)
	if err := errors.Join(errA, errB, errC); err != nil {
		return err
	}
	if !tr.until(func() bool {
		_ = tr.a.Send(tr.b.addr, question)
		_, arrived := tr.source(c, thanks)
		return arrived
	}) {
		return errors.New("no packet that was sent from inside deliver arrived")
	}
	return nil
}

func receiverMayStop(tr *trial) error {
	var self atomic.Pointer[inbox]
	in, err := tr.listen(tr.b, func(vigil.Addr) { self.Load().stop() })
	if err != nil {
		return err
	}
	self.Store(in)
	if err := tr.greet(in, "stop"); err != nil {
		return fmt.Errorf("stop must not wait for deliver to return: %w", err)
	}
	return nil
}

func stopEndsOwnListen(tr *trial) error {
	return tr.receiving(func(first *inbox) error {
		if err := tr.greet(first, "first"); err != nil {
			return err
		}
		first.stop()
		between := tr.packet(tr.b, "between", 64)
		for range 20 {
			_ = tr.a.Send(tr.b.addr, between)
			tr.pass(tr.patience / 2000)
		}
		if _, arrived := tr.source(first, between); arrived {
			return errors.New("a packet that was sent after stop returned was delivered")
		}
		return tr.receiving(func(second *inbox) error {
			first.stop()
			if err := tr.greet(second, "second"); err != nil {
				return fmt.Errorf("after stop, Listen and the first stop again: %w", err)
			}
			return nil
		})
	})
}

// A second Listen may fail, or be served too.
func secondListenDisplacesNobody(tr *trial) error {
	return tr.receiving(func(first *inbox) error {
		_, _ = tr.listen(tr.b, nil)
		if err := tr.greet(first, "first"); err != nil {
			return fmt.Errorf("after a second Listen, which should fail: %w", err)
		}
		return nil
	})
}

func resolveGivesAddresses(tr *trial) error {
	resolver, ok := tr.a.Transport.(vigil.Resolver)
	if !ok {
		return nil
	}
	var addrs []vigil.Addr
	var err error
	tr.until(func() bool {
		addrs, err = resolver.Resolve(tr.b.addr)
		return len(addrs) > 0 || err != nil
	})
	if err != nil {
		return fmt.Errorf("cannot resolve %q: %w", tr.b.addr, err)
	}
	if len(addrs) == 0 {
		return fmt.Errorf("%q never resolved", tr.b.addr)
	}
	canonical := addrs[0]
	if again, _ := resolver.Resolve(canonical); !slices.Equal(again, []vigil.Addr{canonical}) {
		return fmt.Errorf("%q is not canonical: it resolves to %q", canonical, again)
	}
	return tr.receiving(func(in *inbox) error {
		return tr.reach(tr.a, canonical, in, tr.packet(tr.b, "resolved", 64))
	})
}
