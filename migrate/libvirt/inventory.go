package libvirt

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	rpc "github.com/digitalocean/go-libvirt"

	"huddle/hwmodel"
	"huddle/migrate"
)

// Some changes send no event, so even a quiet domain is read again: its XML for a vCPU added, and
// its job for a backup begun. The job costs more calls, and is read before each migration anyway.
const (
	describeEvery = time.Minute
	refreshEvery  = 5 * time.Minute
)

// dueIn has jitter, which keeps a host's domains from all falling due at once.
func dueIn(about time.Duration) time.Time { return time.Now().Add(about/2 + rand.N(about)) }

// entry is what is remembered of an active domain.
type entry struct {
	handle rpc.Domain
	status status
	job    jobWatch
	state  migrate.State
	// due is when to read all of it again, and xmlDue its XML alone.
	due, xmlDue time.Time

	// digest is of all that went into described.
	digest    [sha256.Size]byte
	described description
	nics      []hwmodel.NIC
}

// status is libvirt's state of a domain, with its reason.
type status struct{ state, reason int32 }

// startingUp is how both a VM that boots and a migration's target begin.
var startingUp = status{int32(rpc.DomainPaused), int32(rpc.DomainPausedStartingUp)}

// listDomains costs five calls however many domains there are, and a few more for each that has news.
func (s *session) listDomains() ([]migrate.Domain, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.refreshHost(); err != nil {
		return nil, err
	}
	for id := range s.takeNews() {
		if e := s.entries[id]; e != nil {
			e.due = time.Time{}
		}
	}
	records, err := s.ConnectGetAllDomainStats(nil, uint32(rpc.DomainStatsState),
		uint32(rpc.ConnectGetAllDomainsStatsActive|rpc.ConnectGetAllDomainsStatsNowait))
	if err != nil {
		return nil, fmt.Errorf("listing libvirt's domains: %w", err)
	}
	entries := make(map[rpc.UUID]*entry, len(records))
	for _, record := range records {
		e := s.entries[record.Dom.UUID]
		if e == nil || e.handle != record.Dom {
			e = &entry{handle: record.Dom}
		}
		now := status{param[int32](record.Params, "state.state"), param[int32](record.Params, "state.reason")}
		var err error
		if now != e.status || !e.job.isIdle() || time.Now().After(e.due) {
			err = s.refresh(e, now)
		} else if time.Now().After(e.xmlDue) {
			err = s.describe(e)
		}
		if isGone(err) || err == nil && e.status.state == int32(rpc.DomainShutoff) {
			continue
		} else if err != nil {
			return nil, fmt.Errorf("reading the domain %q: %w", record.Dom.Name, err)
		}
		entries[record.Dom.UUID] = e
	}
	s.entries = entries
	return s.completeDomains()
}

// completeDomains adds what changes without an event, but can be asked of all domains at once.
// It comes last, so that a domain seen running is not given the flags of its incoming copy.
func (s *session) completeDomains() ([]migrate.Domain, error) {
	flags := map[rpc.UUID]rpc.ConnectListAllDomainsFlags{}
	for _, flag := range []rpc.ConnectListAllDomainsFlags{
		rpc.ConnectListDomainsTransient, rpc.ConnectListDomainsAutostart,
		rpc.ConnectListDomainsHasSnapshot, rpc.ConnectListDomainsHasCheckpoint,
	} {
		matches, _, err := s.ConnectListAllDomains(1, rpc.ConnectListDomainsActive|flag)
		if err != nil {
			return nil, fmt.Errorf("listing libvirt's domains: %w", err)
		}
		for _, match := range matches {
			flags[match.UUID] |= flag
		}
	}
	domains := make([]migrate.Domain, 0, len(s.entries))
	for id, e := range s.entries {
		domain, obstacles := e.described.Domain, slices.Clip(e.described.obstacles)
		domain.ID, domain.Name, domain.State, domain.NICs = formatUUID(id), e.handle.Name, e.state, e.nics
		domain.Persistent = flags[id]&rpc.ConnectListDomainsTransient == 0
		domain.Autostart = flags[id]&rpc.ConnectListDomainsAutostart != 0
		if flags[id]&rpc.ConnectListDomainsHasSnapshot != 0 {
			obstacles = append(obstacles, "it has snapshots")
		}
		if flags[id]&rpc.ConnectListDomainsHasCheckpoint != 0 {
			obstacles = append(obstacles, "it has backup checkpoints, which a migration would lose")
		}
		if obstacle := e.job.obstacle(); obstacle != "" {
			obstacles = append(obstacles, obstacle)
		}
		domain.Unmovable = summarise(obstacles)
		domains = append(domains, domain)
	}
	slices.SortFunc(domains, func(a, b migrate.Domain) int { return cmp.Compare(a.ID, b.ID) })
	return domains, nil
}

// refresh reads the job between two readings of the state. A migration that ends meanwhile then
// cannot pass for one that left its domain stranded.
func (s *session) refresh(e *entry, before status) error {
	e.due = time.Time{}
	if err := e.job.poll(s.connection, e.handle, before.pausedByMigration() || before == startingUp); err != nil {
		return err
	}
	state, reason, err := s.DomainGetState(e.handle, 0)
	if err != nil {
		return err
	}
	e.status = status{state, reason}
	e.state = stateOf(before, e.status, e.job.operation, e.job.pending != nil || e.job.stuck)
	if err := s.describe(e); err != nil {
		return err
	}
	if e.state == migrate.Running || e.state == migrate.Paused {
		e.due = dueIn(refreshEvery)
	}
	return nil
}

func stateOf(before, after status, job rpc.DomainJobOperation, jobUnknown bool) migrate.State {
	switch {
	case job == rpc.DomainJobOperationStrMigrationOut:
		return migrate.Outgoing
	case after.state == int32(rpc.DomainRunning), after.state == int32(rpc.DomainBlocked):
		return migrate.Running
	case job == rpc.DomainJobOperationStrMigrationIn, after == startingUp && jobUnknown:
		return migrate.Incoming
	case !after.pausedByMigration():
		return migrate.Paused
	case jobUnknown || !before.pausedByMigration():
		// Only a source makes a question about its job wait.
		return migrate.Outgoing
	}
	return migrate.Stranded
}

func (s status) pausedByMigration() bool {
	return s.state == int32(rpc.DomainPaused) && slices.Contains([]rpc.DomainPausedReason{
		rpc.DomainPausedMigration, rpc.DomainPausedPostcopy, rpc.DomainPausedPostcopyFailed,
	}, rpc.DomainPausedReason(s.reason))
}

func (s *session) describe(e *entry) error {
	document, err := s.DomainGetXMLDesc(e.handle, 0)
	if err != nil {
		return err
	}
	if digest := sha256.Sum256(fmt.Append([]byte(document), s.host.site.poolFolders)); digest != e.digest {
		described, err := s.host.site.describe(document)
		if err != nil {
			// It still takes room, and must not hide the host's other domains.
			described.obstacles = []string{"its XML cannot be read: " + err.Error()}
			_, memory, _, vcpus, _, err := s.DomainGetInfo(e.handle)
			if err != nil {
				return err
			}
			described.VCPUs, described.Memory = hwmodel.Cores(vcpus), hwmodel.Bytes(memory)<<10
		}
		e.digest, e.described = digest, described
	}
	e.nics, e.xmlDue = e.described.NICs, dueIn(describeEvery)
	if e.described.mayHaveLeases {
		// Leases only add to what is known, so a network that cannot give them is no fault.
		leases, _ := s.DomainInterfaceAddresses(e.handle, uint32(rpc.DomainInterfaceAddressesSrcLease), 0)
		e.nics = withLeases(e.nics, leases)
	}
	return nil
}

func withLeases(nics []hwmodel.NIC, leases []rpc.DomainInterface) []hwmodel.NIC {
	nics = slices.Clone(nics)
	for i := range nics {
		for _, lease := range leases {
			for _, address := range lease.Addrs {
				if slices.Contains(lease.Hwaddr, nics[i].MAC.String()) {
					nics[i].IPs = withIP(nics[i].IPs, address.Addr)
				}
			}
		}
	}
	return nics
}

func withIP(ips []netip.Addr, text string) []netip.Addr {
	if ip, err := netip.ParseAddr(text); err == nil && ip.IsGlobalUnicast() && !slices.Contains(ips, ip) {
		return append(slices.Clip(ips), ip)
	}
	return ips
}
