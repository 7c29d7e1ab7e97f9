package demo

import (
	"bytes"
	"context"
	"math/rand/v2"
	"strconv"
	"time"

	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/mock"
	"huddle/internal/trace"
)

// builtinSeconds is the span of a built-in trace.
const builtinSeconds = 15

// scene is a built-in cluster, and who talks in it.
type scene struct {
	about        string
	hosts        int
	cores, spare hwmodel.Cores
	vms          []guest
	rules        []hwmodel.Rule
	talks        []talk
}

type guest struct {
	name string
	// host counts from 1.
	host int
	gib  hwmodel.Bytes
}

// talk is steady traffic, in megabytes a second, from some second on.
type talk struct {
	from, to string
	rate     float64
	since    float64
}

var services = scene{
	about: "Four services lie scattered, and get busy one by one. shop-db is pinned, and backup talks too little to be worth moving.",
	hosts: 4, cores: 4, spare: 5,
	vms: []guest{
		{"shop-db", 1, 4}, {"ci-runner", 1, 1}, {"video-store", 1, 2},
		{"shop-app", 2, 1}, {"chat-api", 2, 1}, {"video-ingest", 2, 1},
		{"shop-web", 3, 1}, {"chat-queue", 3, 1}, {"ci-cache", 3, 2},
		{"video-encode", 4, 1}, {"chat-push", 4, 1}, {"backup", 4, 4},
	},
	rules: []hwmodel.Rule{{Kind: hwmodel.Pin, VMs: []hwmodel.Pattern{"shop-db"}}},
	talks: []talk{
		{"shop-app", "shop-db", 1100, 0}, {"shop-web", "shop-app", 600, 0}, {"ci-cache", "ci-runner", 1000, 7},
		{"video-ingest", "video-encode", 950, 2}, {"video-encode", "video-store", 650, 2},
		{"chat-api", "chat-queue", 720, 4}, {"chat-queue", "chat-push", 580, 4},
		{"shop-db", "backup", 8, 0}, {"video-store", "backup", 6, 0},
	},
}

// pairs is for the policies that need full hosts of two VMs.
var pairs = scene{
	about: "Four busy pairs lie scattered over full hosts of two VMs, so every move is half of a swap.",
	hosts: 4, cores: 2,
	vms: []guest{
		{"shop-db", 1, 1}, {"ci-runner", 1, 1}, {"shop-app", 2, 1}, {"chat-api", 2, 1},
		{"video-ingest", 3, 1}, {"chat-queue", 3, 1}, {"video-encode", 4, 1}, {"ci-cache", 4, 1},
	},
	talks: []talk{
		{"shop-app", "shop-db", 1100, 0}, {"video-ingest", "video-encode", 950, 2}, {"chat-api", "chat-queue", 720, 4}, {"ci-cache", "ci-runner", 1000, 6},
	},
}

func (s scene) model() (*hwmodel.Cluster, error) {
	hostName := func(n int) string { return "kvm" + strconv.Itoa(n) }
	var hosts []hwmodel.Host
	for n := 1; n <= s.hosts; n++ {
		hosts = append(hosts, hwmodel.Host{Name: hostName(n), Cores: s.cores, SpareCores: s.spare, Memory: 32 << 30})
	}
	var vms []hwmodel.VM
	for _, g := range s.vms {
		vms = append(vms, hwmodel.VM{
			ID: clusterfile.IDOf(g.name), Name: g.name, StartsOn: hostName(g.host), VCPUs: 1, Memory: g.gib << 30, MoveCost: g.gib << 30,
		})
	}
	return hwmodel.NewCluster(hosts, vms, s.rules)
}

// traffic is the same at every run: the talks, give or take a fifth, and a little chatter between any two VMs.
func (s scene) traffic(ctx context.Context, model *hwmodel.Cluster) (*mock.Traffic, error) {
	const step = 50 * time.Millisecond
	random := rand.New(rand.NewPCG(1, 1))
	var text bytes.Buffer
	writer := trace.NewWriter(&text)
	for at := time.Duration(0); at < builtinSeconds*time.Second; at += step {
		pair := random.Perm(len(s.vms))
		for _, t := range append([]talk{{s.vms[pair[0]].name, s.vms[pair[1]].name, 150, 0}}, s.talks...) {
			if at.Seconds() < t.since {
				continue
			}
			size := hwmodel.Bytes(t.rate * 1e6 * step.Seconds() * (0.8 + 0.4*random.Float64()))
			if err := writer.Write(time.Unix(0, 0).Add(at), t.from, t.to, size); err != nil {
				return nil, err
			}
		}
	}
	if err := writer.Flush(); err != nil {
		return nil, err
	}
	reader, err := trace.NewReader("the built-in trace", &text, trace.Options{Cluster: model})
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	return mock.ReadTraffic(ctx, reader, model)
}
