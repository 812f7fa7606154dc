package store

// LastCopy returns this node's records however old they are, and never waits for etcd. It holds this
// node's writes that have returned, and all that Watch has told of.
func (s *Store) LastCopy() Reader { return s.latest.Load() }
