package service

import (
	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store"
)

// describeStores leaves out the tables' store where there is neither a table nor a `store`.
func describeStores(running *agent.Agent, outline agent.Outline) []api.Store {
	stores := []api.Store{}
	if health := running.TablesHealth(); len(outline.Tables) > 0 || health.Driver != store.Memory {
		stores = append(stores, describeStore(api.TablesStore, health))
	}
	for _, each := range outline.Backends {
		if owner, has := running.Backend(each.Identity).(store.Owner); has {
			stores = append(stores, describeStore(string(each.Identity), owner.StoreHealth()))
		}
	}
	return stores
}

func describeStore(name string, from store.Health) api.Store {
	described := api.Store{Name: name, Driver: string(from.Driver), State: string(from.State), Since: from.Since, Cause: from.Cause}
	if from.Driver == store.Etcd {
		described.Etcd = &api.Etcd{
			Revision: from.Revision, Bytes: from.Bytes, QuotaBytes: from.QuotaBytes,
			StaleReads: from.StaleReads, RefusedReads: from.RefusedReads, RefusedWrites: from.RefusedWrites,
			Commits: from.Commits, Conflicts: from.Conflicts, Resyncs: from.Reloads,
		}
	}
	return described
}
