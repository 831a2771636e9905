package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
)

const (
	// removeTime is how long a voter may take to hand its vote over.
	removeTime = 30 * time.Second
	// newsTime is how long a writer may take to say that it has moved off a host.
	newsTime = 3 * Pace
)

func (c *Client) forget(ctx context.Context, name string) error {
	return c.txn(ctx, nil, etcd.OpDelete(c.key(machinesKey, name)), etcd.OpDelete(c.key(upKey, name)), etcd.OpDelete(c.key(leavingKey, name)))
}

// userOf gives a mount whose pool has columns on a host, or nil.
func (s *State) userOf(host string) *User {
	for _, u := range s.Users {
		if slices.Contains(u.Hosts, host) {
			return &u
		}
	}
	return nil
}

// checkRemoval says why a machine must stay.
func (s *State) checkRemoval(name string) error {
	m, listed := s.List.Named(name)
	if !listed {
		return fmt.Errorf("the cluster has no machine %q, only %v", name, s.List.Names())
	}
	if u := s.userOf(name); u != nil {
		return fmt.Errorf(`the pool %s, which is mounted on %s, has columns on %s; "ecfs replace" or "ecfs remove" those members first`, u.Pool, u.Name, name)
	}
	heirs := s.List.With(func(other Machine) bool { return other.Name != name && other.Up && !other.Leaving })
	down := s.List.With(func(other Machine) bool { return other.Name != name && other.Voter && !other.Up })
	switch {
	case m.Address != "" && len(heirs) == 0:
		return fmt.Errorf("no other host is up, so without %s there would be no cluster; start another first", name)
	case m.Voter && m.Up && len(heirs) <= len(down):
		return fmt.Errorf("without %s too few voters would be up; first bring back or remove %v", name, down.Names())
	}
	return nil
}

// readOnceUnused is Read, but gives the pools that use a host the time to say that they no longer do.
func (c *Client) readOnceUnused(ctx context.Context, name string) (*State, error) {
	for end := time.Now().Add(newsTime); ; {
		s, err := c.Read(ctx)
		if err != nil || time.Now().After(end) || s.userOf(name) == nil {
			return s, err
		}
		time.Sleep(retryPause)
	}
}

// Remove takes a machine off the list, once it has no vote. It may be this one.
func (c *Client) Remove(ctx context.Context, name string) error {
	s, err := c.readOnceUnused(ctx, name)
	if err != nil {
		return err
	}
	if err := s.checkRemoval(name); err != nil {
		return err
	}
	if m, _ := s.List.Named(name); c.Etcd != nil || m.Address == "" {
		return c.forget(ctx, name)
	}
	if err := c.txn(ctx, []etcd.Cmp{present(c.key(machinesKey, name))}, etcd.OpPut(c.key(leavingKey, name), "")); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, removeTime)
	defer cancel()
	for pause(ctx, retryPause) {
		s, err := c.Read(ctx)
		if err == nil && !slices.Contains(s.List.Names(), name) || errors.Is(err, ErrRemoved) && name == c.Name {
			return nil
		}
	}
	return fmt.Errorf(`%s has yet to give up its vote, and is removed as soon as most of the other voters are up; see "ecfs hosts"`, name)
}
