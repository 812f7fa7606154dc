// Package access reads and writes the columns that a CLF's lines and sessions and a NACF's bindings have in common.
package access

import (
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire/e2"
)

// ReadNetwork returns the row's Access-Network-Type, or nil.
func ReadNetwork(row *csvfile.Row) *e2.AccessNetwork {
	var network e2.AccessNetwork
	if aggregation := new(e2.Aggregation); row.Text("aggregation_network_type", aggregation) {
		network.Aggregation = aggregation
		if row.Get("access_network_type") == "" {
			row.Errorf("aggregation_network_type", "cannot be sent alone: expected an access_network_type too")
		}
	}
	if !row.Text("access_network_type", &network.PortType) {
		return nil
	}
	return &network
}

// WriteNetwork is the opposite of ReadNetwork.
func WriteNetwork(to dataset.Record, network *e2.AccessNetwork) {
	if network == nil {
		return
	}
	to["access_network_type"] = Name(network.PortType)
	if network.Aggregation != nil {
		to["aggregation_network_type"] = Name(*network.Aggregation)
	}
}
