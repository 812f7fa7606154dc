package wire

import "encoding/json"

// These types have UnmarshalText, so without UnmarshalJSON encoding/json would refuse the numbers that it writes.

// UnmarshalJSON reads a number.
func (a *Application) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, (*uint32)(a)) }

// UnmarshalJSON reads a number.
func (c *Command) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, (*uint32)(c)) }

type resultJSON struct {
	Code   uint32 `json:"code"`
	Vendor uint32 `json:"vendor,omitempty"`
	Name   string `json:"name,omitempty"`
}

// MarshalJSON writes the code, the vendor of an Experimental-Result, and the name.
func (r Result) MarshalJSON() ([]byte, error) {
	return json.Marshal(resultJSON{r.Code(), uint32(r.Vendor()), r.Name()})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (r *Result) UnmarshalJSON(data []byte) error {
	var parts resultJSON
	err := json.Unmarshal(data, &parts)
	*r = Experimental(Vendor(parts.Vendor), parts.Code)
	return err
}
