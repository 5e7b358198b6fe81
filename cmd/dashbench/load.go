package main

import (
	"bufio"
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const connections = 32

//go:embed wrk.lua
var script []byte

// A load is one kind of request to one server.
type load struct {
	name        string
	server      *server
	path        string
	headers     []string
	credentials []string // header lines, used in turn
	flood       bool     // wrong passwords arrive meanwhile

	size  int       // of an authenticated answer, on the wire
	rates []float64 // one for each round
}

func (l *load) request(credential string) string {
	return strings.Join(append([]string{"GET " + l.path + " HTTP/1.1", "Host: " + site, credential}, l.headers...), "\r\n") + "\r\n\r\n"
}

// warm uses every credential once, and learns what a success looks like.
func (l *load) warm(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", l.server.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	var wire bytes.Buffer
	answers := bufio.NewReader(io.TeeReader(conn, &wire))
	ask := func(credential string, want int) error {
		wire.Reset()
		_, _ = io.WriteString(conn, l.request(credential)) // a failure shows in the answer
		resp, err := http.ReadResponse(answers, nil)
		if err != nil {
			return err
		}
		if _, err = io.Copy(io.Discard, resp.Body); err == nil && resp.StatusCode != want {
			err = fmt.Errorf("got %s, not %d", resp.Status, want)
		}
		return errors.Join(err, resp.Body.Close())
	}
	if l.server.guarded {
		err = ask("Accept: */*", http.StatusUnauthorized)
	}
	for _, credential := range l.credentials {
		if err == nil {
			err = ask(credential, http.StatusOK)
		}
	}
	l.size = wire.Len()
	return err
}

// A tally is what wrk saw.
type tally struct{ answers, bytes, micros, refused, broken int }

// check holds if every answer was the authenticated one. wrk counts a status from
// 400 up, and any other answer, such as a redirect, has another size.
func (t tally) check(size int) error {
	if extra := t.bytes - t.answers*size; t.answers == 0 || t.refused+t.broken > 0 || extra < 0 || extra > connections*size {
		return fmt.Errorf("not every answer was a success of %d bytes: %+v", size, t)
	}
	return nil
}

// A driver runs wrk.
type driver struct {
	dir    string
	length time.Duration
}

func (d driver) run(ctx context.Context, address string, length time.Duration, argument string) (t tally, err error) {
	cmd := exec.CommandContext(ctx, "wrk", "-t1", fmt.Sprint("-c", connections), fmt.Sprint("-d", int(length.Seconds())), "--timeout=30", //nolint:gosec // Our own arguments.
		"-swrk.lua", "http://"+address, "--", argument)
	cmd.Dir = d.dir
	out, err := cmd.CombinedOutput()
	_, figures, _ := strings.Cut(string(out), "tally:")
	if _, scanErr := fmt.Sscan(figures, &t.answers, &t.bytes, &t.micros, &t.refused, &t.broken); err != nil || scanErr != nil {
		return t, fmt.Errorf("wrk: %w\n%s", errors.Join(err, scanErr), out)
	}
	return t, nil
}

func (d driver) measure(ctx context.Context, l *load) error {
	var requests strings.Builder
	for _, credential := range l.credentials {
		requests.WriteString(l.request(credential))
	}
	err := errors.Join(os.WriteFile(filepath.Join(d.dir, "wrk.lua"), script, 0o600), os.WriteFile(filepath.Join(d.dir, "requests"), []byte(requests.String()), 0o600))
	if err != nil {
		return err
	}
	flooded := make(chan error, 1)
	if l.flood {
		go func() {
			t, err := d.run(ctx, l.server.address, d.length+2*time.Second, "flood")
			if err == nil && (t.answers == 0 || t.refused != t.answers) {
				err = fmt.Errorf("the flood was not all refused: %+v", t)
			}
			flooded <- errors.Join(err, l.server.awaitQuiet(ctx))
		}()
		time.Sleep(time.Second)
	} else {
		flooded <- nil
	}
	t, err := d.run(ctx, l.server.address, d.length, "requests")
	if err == nil {
		l.rates, err = append(l.rates, float64(t.answers)/float64(t.micros)*1e6), t.check(l.size)
	}
	return errors.Join(err, <-flooded)
}
