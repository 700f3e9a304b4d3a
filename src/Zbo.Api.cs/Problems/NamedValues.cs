namespace Zbo;

/// <summary>A cost that reads its variables by name.</summary>
public delegate double NamedObjective(NamedValues x, NamedValues y, int seed);

/// <summary>A <see cref="FollowerSolver"/> that reads its variables by name. It returns y in the order of its variables.</summary>
public delegate IEnumerable<double> NamedSolver(NamedValues x, NamedValues warmStart, int seed);

/// <summary>The entries of x or of y, to be read by their names.</summary>
public sealed class NamedValues
{
    private readonly Core.Named named;

    internal NamedValues(Core.Named named) => this.named = named;

    /// <summary>A copy of all the entries, in their order.</summary>
    public double[] ToArray() => named.Values;

    /// <summary>The value of a variable. That of a choice is its index.</summary>
    /// <exception cref="KeyNotFoundException">There is no such variable, or it does not exist with these choices.</exception>
    public double this[string name] => named[name];

    /// <summary>The word of a choice.</summary>
    /// <exception cref="KeyNotFoundException">There is no such choice, or it does not exist with the others.</exception>
    public string Choice(string name) => named.Choice(name);

    /// <summary>Whether a variable exists with these choices.</summary>
    public bool Has(string name) => named.Has(name);

    /// <summary>The variables that exist, with their values.</summary>
    public override string ToString() => named.ToString();

    /// <summary>The same as a JSON object.</summary>
    internal string ToJson() => System.Text.Json.JsonSerializer.Serialize(
        named.Entries.ToDictionary(entry => entry.Item1, entry => entry.Item3?.Value ?? (object)entry.Item2), StoredJson.Default.IReadOnlyDictionaryStringObject);
}
