package configs

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/secant-dra/secant/internal/input"
)

// maxAliased bounds the values that aliases may stand for, since aliases of aliases multiply.
const maxAliased = 1_000_000

// treeBuilder turns YAML nodes into the untyped tree that koanf merges, and records each key's line.
// A value is a map[string]any, an []any, a string as it was written, or nil.
type treeBuilder struct {
	findings  *report
	expanding map[*yaml.Node]bool // the anchors whose aliases we are inside of
	building  map[*yaml.Node]bool // the anchored values that are not finished
	aliased   int
}

func settingsOf(root *yaml.Node, findings *report) (map[string]any, bool) {
	builder := treeBuilder{findings: findings, expanding: map[*yaml.Node]bool{}, building: map[*yaml.Node]bool{}}
	tree := builder.value(root, "")
	settings, isMapping := tree.(map[string]any)
	switch {
	case builder.aliased > maxAliased:
		return nil, false
	case !isMapping:
		findings.errorAt(place{line: root.Line}, "", "the file holds %s: expected settings such as `identity: dra.example`",
			describe(tree))
	}
	return settings, isMapping
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func (b *treeBuilder) value(node *yaml.Node, key string) any {
	if len(b.expanding) > 0 {
		b.aliased++
	}
	if node.Anchor != "" {
		b.building[node] = true
		defer delete(b.building, node)
	}
	switch {
	case node.Kind == yaml.AliasNode:
		var value any
		b.expand(node, key, func(target *yaml.Node) { value = b.value(target, key) })
		return value
	case !strings.HasPrefix(node.Tag, "!!"):
		b.findings.reject(key, "the tag %q has no meaning here: expected a value, in quotes if it starts with !", node.Tag)
		return nil
	case node.Kind == yaml.MappingNode:
		mapping := map[string]any{}
		b.fill(mapping, node, key)
		return mapping
	case node.Kind == yaml.SequenceNode:
		list := make([]any, len(node.Content))
		for i, item := range node.Content {
			b.findings.locate(itemKey(key, i), place{line: item.Line})
			list[i] = b.value(item, itemKey(key, i))
		}
		return list
	case isNull(node):
		return nil
	case strings.Contains(node.Value, input.LostCharacter):
		b.findings.reject(key, "%.80q %s", node.Value, input.LostAdvice)
		return nil
	default:
		b.findings.values[withoutFirstIndexes(key)] = node.Value
		return node.Value
	}
}

func (b *treeBuilder) expand(alias *yaml.Node, key string, use func(target *yaml.Node)) {
	switch {
	case b.aliased > maxAliased:
	case b.expanding[alias.Alias] || b.building[alias.Alias]:
		b.findings.reject(key, "*%s is used inside its own anchor: expected it after that value ends", alias.Value)
	default:
		b.expanding[alias.Alias] = true
		use(alias.Alias)
		delete(b.expanding, alias.Alias)
		b.aliased++
		if b.aliased > maxAliased && len(b.expanding) == 0 {
			b.findings.errorAt(place{line: alias.Line}, key, "with *%s, aliases stand for over %d values: expected fewer",
				alias.Value, maxAliased)
		}
	}
}

// fill adds the node's keys that the mapping lacks, then those of its merge keys, so the first wins.
func (b *treeBuilder) fill(mapping map[string]any, node *yaml.Node, key string) {
	var merges []*yaml.Node
	firstLine := map[string]int{}
	for i := 0; i < len(node.Content); i += 2 {
		nameNode, value := node.Content[i], node.Content[i+1]
		at := place{line: nameNode.Line}
		if nameNode.Kind == yaml.AliasNode {
			nameNode = nameNode.Alias
		}
		name := nameNode.Value
		_, filled := mapping[name]
		switch {
		case nameNode.Kind != yaml.ScalarNode:
			b.findings.errorAt(at, key, "a list or mapping is used as a key: expected a name (is a {{template}} left unfilled?)")
			b.findings.undecoded = append(b.findings.undecoded, key)
		case nameNode.Tag == "!!merge":
			merges = append(merges, value)
		case firstLine[name] != 0:
			b.findings.errorAt(at, childKey(key, name), "%q is already set on line %d: expected each key once", name, firstLine[name])
		case !filled:
			firstLine[name] = at.line
			b.findings.locate(childKey(key, name), at)
			mapping[name] = b.value(value, childKey(key, name))
		}
	}
	for _, source := range merges {
		b.merge(mapping, source, key)
	}
}

func (b *treeBuilder) merge(mapping map[string]any, source *yaml.Node, key string) {
	switch source.Kind {
	case yaml.AliasNode:
		b.expand(source, key, func(target *yaml.Node) { b.merge(mapping, target, key) })
	case yaml.MappingNode:
		b.fill(mapping, source, key)
	case yaml.SequenceNode:
		for _, item := range source.Content {
			b.merge(mapping, item, key)
		}
	default:
		b.findings.errorAt(place{line: source.Line}, key,
			"<< cannot merge %q: expected the alias of a mapping, as in `<<: *defaults`", source.Value)
	}
}
