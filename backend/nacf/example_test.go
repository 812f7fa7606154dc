package nacf_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/nacf"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func ExampleKindWith() {
	done := make(chan struct{})
	kind := nacf.KindWith(func(ctx context.Context, control *nacf.Control) {
		defer close(done)
		address := e2.Address{Prefix: netip.MustParsePrefix("192.0.2.10/32"), Realm: "public"}
		// With `clf` set, the first result holds what to tell the client: its SIP proxy, location and so on.
		_, err := control.Bind(ctx, ne.Binding{Address: address, LogicalAccessID: "olt1 1/1/3"}, time.Now().Add(time.Hour))
		fmt.Println(control.Identity(), "bind:", err)
		fmt.Println("unbind:", control.Unbind(ctx, address, ne.Ports{}))
		fmt.Println("unbind again:", control.Unbind(ctx, address, ne.Ports{}))
	})

	// A program calls secant.Main(clf.Kind(), kind) here. The example starts one NACF by hand.
	site := backend.Site{Origin: wire.Origin{Host: "nacf1.access.example", Realm: "access.example"},
		Dictionary: codec.Standard(), Problems: backend.NewProblems()}
	running, err := kind.Options().Load(site).Open(context.Background(), backend.Host{Logger: slog.Default()})
	if err != nil {
		log.Fatal(err)
	}
	<-done
	if err := running.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// nacf1.access.example bind: <nil>
	// unbind: <nil>
	// unbind again: the NACF has no such record
}
