package adversary

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/input"
	"huddle/internal/plain"
	"huddle/internal/policy"
	"huddle/internal/table"
	"huddle/internal/trace"
)

// Job is the games that the command line asks for: each bound against each policy.
type Job struct {
	// Bounds and Policies, if empty, are all that fit the other settings, bar static.
	Bounds, Policies []string
	// Hosts, Cores and SpareCores, if nil, are chosen to suit each game.
	Hosts, Cores, SpareCores *int
	MoveCost                 hwmodel.Bytes
	Requests                 int

	JSON bool
	// Save, unless empty, names the trace and the cluster file to write of the one game.
	Save string

	// Stdout takes the results, and Stderr the notes.
	Stdout, Stderr io.Writer
}

// Run plays the games and prints their results.
func (j *Job) Run(ctx context.Context) error {
	games, err := j.games()
	if err != nil {
		return err
	}
	if j.Save != "" && len(games) > 1 {
		return input.Errorf("--save needs one game, and these settings give %d; name one --bound and one --policy", len(games))
	}
	var results []*Result
	for _, game := range games {
		result, err := game.Play(ctx)
		if err == nil && j.Save != "" {
			err = j.save(result)
		}
		if err != nil {
			return err
		}
		result.Trace = nil
		results = append(results, result)
	}
	if !j.JSON {
		return writeTable(j.Stdout, results)
	}
	for _, result := range results {
		if err := json.NewEncoder(j.Stdout).Encode(result); err != nil {
			return err
		}
	}
	return nil
}

// games leaves out what does not fit, unless that would leave out a bound or a policy that was named.
func (j *Job) games() ([]Game, error) {
	bounds, names := j.Bounds, j.Policies
	if len(bounds) == 0 {
		bounds = Bounds()
	}
	if len(names) == 0 {
		names = slices.DeleteFunc(policies.Names(), func(name string) bool { return name == "static" })
	}
	for _, name := range names {
		if _, err := policies.New(name, policy.Options{}); err != nil {
			return nil, err
		}
	}
	var games, unfit []Game
	for _, bound := range bounds {
		for _, name := range names {
			if game := j.game(bound, name); game.Check() == nil {
				games = append(games, game)
			} else {
				unfit = append(unfit, game)
			}
		}
	}
	var notes []string
	for _, game := range unfit {
		boundPlayed := slices.ContainsFunc(games, func(other Game) bool { return other.Bound == game.Bound })
		policyPlayed := slices.ContainsFunc(games, func(other Game) bool { return other.Policy == game.Policy })
		if len(games) == 0 || len(j.Bounds) > 0 && !boundPlayed || len(j.Policies) > 0 && !policyPlayed {
			return nil, game.Check()
		}
		if note := "Left out: " + game.Check().Error() + "\n"; !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	_, err := io.WriteString(j.Stderr, strings.Join(notes, ""))
	return games, err
}

// game is small enough for the exact optimum, and gives CREP its room where the theorem allows any.
func (j *Job) game(bound, name string) Game {
	setting := func(given *int, otherwise int) int {
		if given != nil {
			return *given
		}
		return otherwise
	}
	k, spare, hosts := 3, 0, 2
	if bound == Matching || name == "greedy" {
		k = 2
	}
	k = setting(j.Cores, k)
	if bound == Ring && name == "crep" && setting(j.Hosts, 3) > 2 {
		spare = k + 1
	}
	spare = setting(j.SpareCores, spare)
	if bound == Ring {
		hosts = max(3, spare/max(k, 1)+2)
	}
	return Game{bound, name, setting(j.Hosts, hosts), hwmodel.Cores(k), hwmodel.Cores(spare), j.MoveCost, j.Requests}
}

func (j *Job) save(result *Result) error {
	var rows, cluster bytes.Buffer
	writer, vms := trace.NewWriter(&rows), result.Start.VMs()
	for i, request := range result.Trace {
		if err := writer.Write(time.Unix(int64(i), 0), vms[request[0]].Name, vms[request[1]].Name, 1); err != nil {
			return err
		}
	}
	if err := errors.Join(writer.Flush(), clusterfile.Write(&cluster, result.Start)); err != nil {
		return err
	}
	stem := strings.TrimSuffix(j.Save, ".csv")
	if err := os.WriteFile(stem+".csv", rows.Bytes(), 0o644); err != nil {
		return input.Errorf("--save: %w", err)
	}
	if err := os.WriteFile(stem+".toml", cluster.Bytes(), 0o644); err != nil {
		return input.Errorf("--save: %w", err)
	}
	_, err := fmt.Fprintf(j.Stderr, "Saved. To play it again: huddle replay %[1]s.csv --cluster %[1]s.toml --policy %s --interval 0\n",
		plain.Text(stem), result.Policy)
	return err
}

func writeTable(w io.Writer, results []*Result) error {
	t := table.New("BOUND", "POLICY", "HOSTS", "CORES", "SPARE", "MOVES", "COST", "OFFLINE", "OPT", "RATIO", "LOWER BOUND")
	t.AlignRight(2, 3, 4, 5, 6, 7, 8, 9, 10)
	for _, r := range results {
		optimum := "-"
		if r.OptBytes != nil {
			optimum = fmt.Sprintf("%d", *r.OptBytes)
		}
		t.Add(r.Bound, r.Policy, strconv.Itoa(r.Hosts), fmt.Sprint(r.Cores), fmt.Sprint(r.SpareCores), fmt.Sprint(r.Moves),
			fmt.Sprintf("%d", r.CostBytes), fmt.Sprintf("%d", r.OfflineBytes), optimum, fmt.Sprintf("%.2f", r.Ratio), strconv.Itoa(r.LowerBound))
	}
	if err := t.Write(w); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\nEach game has %d requests of one byte, and a move costs %d. OFFLINE is the cost of the proof's strategy,\n"+
		"and OPT the exact optimum, where the game is small enough. RATIO is COST over OPT, else over OFFLINE.\n"+
		"As the requests grow, no policy can keep it under the lower bound.\n", results[0].Requests, results[0].MoveCost)
	return err
}
