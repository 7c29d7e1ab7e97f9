package gossip

import (
	"time"

	"github.com/hashicorp/memberlist"

	"huddle/internal/config"
)

// sendTimeout bounds a dial, then the writing of a message, and also its wait in a queue.
const sendTimeout = 10 * time.Second

type timing struct {
	probe, gossip, pushPull time.Duration
	// suspicion is how many probe intervals a silent member has to answer, times log₁₀ of the cluster's size.
	suspicion int
	// retry is the time between tries to reach missing members, and rejoin between tries of every missing seed.
	retry, rejoin time.Duration
	farewell      time.Duration
}

var timings = map[string]timing{
	config.TimingLAN: {
		probe: time.Second, gossip: 400 * time.Millisecond, pushPull: 30 * time.Second, suspicion: 4,
		retry: 2 * time.Second, rejoin: 30 * time.Second, farewell: 1500 * time.Millisecond,
	},
	config.TimingFast: {
		probe: 500 * time.Millisecond, gossip: 100 * time.Millisecond, pushPull: 3 * time.Second, suspicion: 4,
		retry: 250 * time.Millisecond, rejoin: 2 * time.Second, farewell: 500 * time.Millisecond,
	},
}

var inProcess = timing{
	probe: time.Minute, gossip: time.Minute, pushPull: 5 * time.Minute, suspicion: 4,
	retry: time.Minute, rejoin: time.Minute, farewell: time.Second,
}

func (t timing) memberlist() *memberlist.Config {
	conf := memberlist.DefaultLANConfig()
	conf.ProbeInterval, conf.ProbeTimeout = t.probe, t.probe/2
	conf.GossipInterval, conf.PushPullInterval, conf.SuspicionMult = t.gossip, t.pushPull, t.suspicion
	// News goes out three times log₁₀ N, not four: pings and trades of lists mend what that misses.
	conf.RetransmitMult = 3
	conf.TCPTimeout = sendTimeout
	// The label keeps out other users of memberlist, whose usual port the agent shares.
	conf.Label = "huddle"
	// The bulk of a report is packed already, and LZW would cost more than all else that an idle agent does.
	conf.EnableCompression = false
	return conf
}
