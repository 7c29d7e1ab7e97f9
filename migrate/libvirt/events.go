package libvirt

import (
	"context"
	"fmt"

	rpc "github.com/digitalocean/go-libvirt"
)

var eventKinds = []rpc.DomainEventID{
	rpc.DomainEventIDLifecycle, rpc.DomainEventIDDeviceAdded, rpc.DomainEventIDDeviceRemoved,
	rpc.DomainEventIDMetadataChange, rpc.DomainEventIDTunable, rpc.DomainEventIDMigrationIteration,
}

// subscribe drains each stream of events until the connection closes it.
func (s *session) subscribe() error {
	for _, kind := range eventKinds {
		events, err := s.SubscribeEvents(context.Background(), kind, nil)
		if err != nil {
			return fmt.Errorf("subscribing to libvirt's events: %w", err)
		}
		go func() {
			for event := range events {
				if domain, matters := subjectOf(event); matters {
					s.note(domain.UUID)
					s.hint()
				}
			}
			// A connection that hears no events must not keep its cache.
			s.hangUp()
			if kind == rpc.DomainEventIDLifecycle {
				s.hint()
			}
		}()
	}
	return nil
}

func subjectOf(event any) (domain rpc.Domain, matters bool) {
	switch e := event.(type) {
	case *rpc.DomainEventCallbackLifecycleMsg:
		return e.Msg.Dom, true
	case *rpc.DomainEventCallbackDeviceAddedMsg:
		return e.Dom, true
	case *rpc.DomainEventCallbackDeviceRemovedMsg:
		return e.Msg.Dom, true
	case *rpc.DomainEventCallbackMetadataChangeMsg:
		return e.Dom, true
	case *rpc.DomainEventCallbackTunableMsg:
		return e.Dom, true
	case *rpc.DomainEventCallbackMigrationIterationMsg:
		// The first passes are the source's only sign that a migration began. A busy guest has hundreds more.
		return e.Dom, e.Iteration <= 2
	}
	return rpc.Domain{}, false
}

// note has the next listing read a domain afresh.
func (s *session) note(domain rpc.UUID) {
	s.newsMu.Lock()
	defer s.newsMu.Unlock()
	s.news[domain] = true
}

func (s *session) takeNews() map[rpc.UUID]bool {
	s.newsMu.Lock()
	defer s.newsMu.Unlock()
	news := s.news
	s.news = map[rpc.UUID]bool{}
	return news
}
