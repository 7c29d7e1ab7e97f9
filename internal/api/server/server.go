// Package server serves a brain's API, page and metrics on a Unix socket and on TCP.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sync/errgroup"

	"huddle/internal/api"
	"huddle/internal/input"
)

// The limits of a request. Each listener has its own share of connections, so that a flood over TCP
// cannot keep an operator from the socket.
const (
	maxConnections = 256
	maxHeaderBytes = 16 << 10
	maxBodyBytes   = 4 << 10
	readTimeout    = 10 * time.Second
	backendTimeout = 20 * time.Second
	writeTimeout   = 60 * time.Second
	idleTimeout    = 60 * time.Second
	stopTimeout    = 2 * time.Second
)

// Server holds the listeners of one brain.
type Server struct {
	config      api.Config
	log         *slog.Logger
	socket, tcp net.Listener
	secrets     atomic.Pointer[secrets]
}

// Listen reads the token and the certificate and takes the addresses. Requests wait until Serve.
func Listen(config api.Config, log *slog.Logger) (*Server, error) {
	s := &Server{config: config, log: log}
	if err := s.Reload(config); err != nil {
		return nil, err
	}
	var err error
	if config.Socket != "" {
		if s.socket, err = listenSocket(config.Socket); err != nil {
			return nil, err
		}
	}
	if config.Listen != "" {
		if s.tcp, err = net.Listen("tcp", config.Listen); err != nil {
			s.Close()
			return nil, fmt.Errorf(`%w; set api.listen to another address, or to "" for no page`, err)
		}
		if !s.onLoopback() && config.CertFile == "" {
			log.Warn("the API token crosses the network unencrypted; set api.cert_file and api.key_file",
				"listen", config.Listen)
		}
	}
	return s, nil
}

// Reload reads the token and the certificate that config names. After an error the old ones stay.
func (s *Server) Reload(config api.Config) error {
	if config.Socket != s.config.Socket || config.Listen != s.config.Listen ||
		(config.CertFile == "") != (s.config.CertFile == "") {
		return input.Errorf("changing api.socket or api.listen, or turning TLS on or off, needs a restart")
	}
	if key, err := config.Validate(); err != nil {
		return input.Errorf("api.%s: %w", key, err)
	}
	loaded, err := loadSecrets(config)
	if err != nil {
		return err
	}
	s.secrets.Store(loaded)
	return nil
}

// URL is the address of the page, with the port that was really taken. It is empty if TCP is off.
func (s *Server) URL() string {
	switch {
	case s.tcp == nil:
		return ""
	case s.config.CertFile != "":
		return "https://" + s.tcp.Addr().String()
	default:
		return "http://" + s.tcp.Addr().String()
	}
}

// Close gives up the addresses of a server that will not be served.
func (s *Server) Close() {
	for _, listener := range []net.Listener{s.socket, s.tcp} {
		if listener != nil {
			listener.Close()
		}
	}
}

// Serve answers from backend until ctx ends, then closes the listeners and returns nil.
func (s *Server) Serve(ctx context.Context, backend api.Backend) error {
	s.log.Info("serving the API", "socket", s.config.Socket, "page", s.URL())
	routes := newRoutes(backend, s.log)
	group, ctx := errgroup.WithContext(ctx)
	if s.socket != nil {
		group.Go(func() error { return s.serve(ctx, netutil.LimitListener(s.socket, maxConnections), routes) })
	}
	if s.tcp != nil {
		listener := netutil.LimitListener(s.tcp, maxConnections)
		if s.config.CertFile != "" {
			listener = tls.NewListener(listener, &tls.Config{
				MinVersion: tls.VersionTLS12,
				GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
					return &s.secrets.Load().certificate, nil
				},
			})
		}
		guarded := &guard{next: routes, onLoopback: s.onLoopback(), secrets: &s.secrets}
		group.Go(func() error { return s.serve(ctx, listener, guarded) })
	}
	<-ctx.Done()
	return group.Wait()
}

func (s *Server) onLoopback() bool {
	addr, isTCP := s.tcp.Addr().(*net.TCPAddr)
	return isTCP && addr.IP.IsLoopback()
}

func (s *Server) serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:        withSafeHeaders(handler),
		MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		// Anyone can fail a TLS handshake, and must not fill the journal by it.
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(listener) }()
	select {
	case err := <-ended:
		server.Close()
		return fmt.Errorf("API on %s: %w", listener.Addr(), err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	if errors.Is(server.Shutdown(grace), context.DeadlineExceeded) {
		server.Close()
	}
	if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("API on %s: %w", listener.Addr(), err)
	}
	return nil
}
