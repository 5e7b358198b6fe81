package main

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/coder/websocket"

	"github.com/dashauth/dashauth/dashboardauth"
)

// A hub passes each message on to the others on its topic.
type hub struct {
	mu      sync.Mutex
	members map[chan []byte]string // to their topics
}

// ServeHTTP gets only the callers whose token has the path's topic.
func (h *hub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// A page on any site may connect: it needs a token, which no browser adds by itself.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return
	}
	ctx, topic, inbox := r.Context(), r.PathValue("topic"), make(chan []byte, 64)
	defer conn.Close(websocket.StatusNormalClosure, "")
	h.mu.Lock()
	h.members[inbox] = topic
	h.mu.Unlock()
	defer h.leave(inbox)
	go deliver(ctx, conn, inbox)

	for {
		_, message, err := conn.Read(ctx)
		if err == nil {
			err = dashboardauth.CheckEmit(ctx, topic)
		}
		if problem, ok := errors.AsType[*dashboardauth.Problem](err); ok {
			_ = conn.Close(websocket.StatusPolicyViolation, problem.Code)
		}
		if err != nil {
			return
		}
		h.send(inbox, topic, message)
	}
}

func (h *hub) leave(inbox chan []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.members, inbox)
	close(inbox)
}

func (h *hub) send(from chan []byte, topic string, message []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for inbox, joined := range h.members {
		if joined == topic && inbox != from {
			select {
			case inbox <- message:
			default: // a slow reader misses it
			}
		}
	}
}

func deliver(ctx context.Context, conn *websocket.Conn, inbox chan []byte) {
	for message := range inbox {
		if conn.Write(ctx, websocket.MessageText, message) != nil {
			return
		}
	}
}
