using System.Collections.Immutable;
using System.Text.Json.Nodes;

namespace Zbo;

/// <summary>What JSON or configuration has said of methods. Method names the one to run; without it, a lone section does.</summary>
internal sealed record MethodSections
{
    private string? Named { get; init; }

    private ImmutableDictionary<string, BilevelMethod> Given { get; init; } = ImmutableDictionary<string, BilevelMethod>.Empty;

    public BilevelMethod Chosen => Named is not null ? Given[Named]
        : Given.Count == 1 ? Given.Values.First()
        : throw new FormatException($"There are sections for the methods {string.Join(" and ", Given.Keys.Order())}. Say which to run with the key Method.");

    /// <summary>Takes the key Method: a name, or an object of a name and parameters.</summary>
    public MethodSections Naming(JsonNode value, BilevelMethod current)
    {
        var name = MethodJson.NameIn(value, current);
        return With(name, value as JsonObject ?? [], current) with { Named = name };
    }

    /// <summary>Takes a method's parameters, on top of those that it has.</summary>
    public MethodSections With(string name, JsonNode parameters, BilevelMethod current)
    {
        var usual = MethodJson.Named(name);
        var earlier = Given.GetValueOrDefault(usual.Name) ?? (current.GetType() == usual.GetType() ? current : usual);
        return this with { Given = Given.SetItem(usual.Name, MethodJson.With(earlier, parameters)) };
    }
}
