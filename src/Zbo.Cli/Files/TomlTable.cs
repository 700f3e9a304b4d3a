using Tomlyn;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace Zbo.Cli;

/// <summary>A TOML table whose values know their lines, so that every complaint can name one.</summary>
internal sealed class TomlTable(string path, string name, int line)
{
    private readonly Dictionary<string, (int Line, object Value)> entries = [];

    public static TomlTable Parse(string path, string text)
    {
        DocumentSyntax document;
        try
        {
            document = SyntaxParser.Parse(text, new TomlSerializerOptions { MaxDepth = Limits.Nesting }, path);
        }
        catch (TomlException error)
        {
            throw new InputException($"{path}: {Terminal.Plain(error.Message, 300)}");
        }

        if (document.Diagnostics.FirstOrDefault(found => found.Kind == DiagnosticMessageKind.Error) is { } first)
        {
            var source = text.Split('\n').ElementAtOrDefault(first.Span.Start.Line) ?? "";
            throw new InputException($"{path}, line {first.Span.Start.Line + 1}: {Terminal.Plain(first.Message, 200)}{Hint(source)}");
        }

        var root = new TomlTable(path, "", 1);
        root.AddAll(document.KeyValues);
        foreach (var table in document.Tables)
        {
            var at = table.Span.Start.Line + 1;
            root.Descend(table is TableSyntax ? Parts(table.Name!) : throw root.ErrorAt(at, "a table has single brackets, as in [x]."), at).AddAll(table.Items);
        }

        return root;
    }

    public bool Has(string key) => entries.ContainsKey(key);

    public object? Raw(string key) => entries.TryGetValue(key, out var entry) ? entry.Value : null;

    public string NameOf(string key) => name.Length == 0 ? key : $"{name}.{key}";

    public InputException Error(string key, string complaint) => ErrorAt(entries.TryGetValue(key, out var entry) ? entry.Line : line, $"{NameOf(key)} {complaint}");

    /// <summary>Refuses any other key, and names the nearest of these.</summary>
    public TomlTable Allow(params string[] keys)
    {
        foreach (var key in entries.Keys.Except(keys))
        {
            var hint = ProblemFile.TopKeys.Contains(key) ? "It belongs at the top of the file, above the tables. " : "";
            throw ErrorAt(entries[key].Line, $"unknown key '{Terminal.Plain(NameOf(key), 60)}'. {hint}The nearest right key here is '{Nearest(key, keys)}'.");
        }

        return this;
    }

    public TomlTable? Table(string key) => Raw(key) is null or TomlTable ? (TomlTable?)Raw(key) : throw Error(key, $"must be a table, as in [{NameOf(key)}].");

    public string? Text(string key) => Raw(key) is null or string ? (string?)Raw(key) : throw Error(key, "must be text in quotes.");

    public double? Number(string key) => Raw(key) is null or double ? (double?)Raw(key) : throw Error(key, "must be a number, without quotes.");

    public double? Positive(string key) => Number(key) is var value && value is null or (> 0 and < double.PositiveInfinity) ? value : throw Error(key, "must be positive and finite.");

    public long? Whole(string key, long least, long most) => Number(key) switch
    {
        null => null,
        { } value when double.IsInteger(value) && value >= least && value <= most => (long)value,
        _ => throw Error(key, $"must be a whole number from {least:N0} to {most:N0}."),
    };

    public string[]? Texts(string key) => Raw(key) switch
    {
        null => null,
        object[] items when items.All(item => item is string) => [.. items.Cast<string>()],
        _ => throw Error(key, "must be a list of texts, as in [\"a\", \"b\"]."),
    };

    public string? Choice(string key, params string[] choices) =>
        Text(key) is var text && (text is null || choices.Contains(text))
            ? text
            : throw Error(key, $"must be one of {string.Join(", ", choices)}. The nearest is '{Nearest(text, choices)}'.");

    private static string Hint(string source) =>
        source.Any(c => c is '“' or '”' or '‘' or '’') ? " The line has curly quotes: use straight ones."
        : source.Any(c => c is '\u00A0' or '\u200B' or '\u2212') ? " The line has a non-breaking space or a typographic minus: retype it."
        : source.Contains('\\') ? " Write a path with backslashes in single quotes."
        : NumberText.HasDecimalComma(source.Split('#')[0].Split('=')[^1]) ? " The number has a decimal comma: write a point."
        : "";

    private static string Nearest(string word, string[] candidates) =>
        candidates.MinBy(candidate => word.Contains(candidate, StringComparison.OrdinalIgnoreCase) && candidate.Length > 2 ? 1.5 : Distance(Terminal.Plain(word, 60).ToLowerInvariant(), candidate))!;

    private static int Distance(string a, string b)
    {
        int[] row = [.. Enumerable.Range(0, b.Length + 1)];
        foreach (var letter in a)
        {
            var diagonal = row[0]++;
            for (var j = 1; j <= b.Length; j++)
            {
                (diagonal, row[j]) = (row[j], Math.Min(Math.Min(row[j], row[j - 1]) + 1, diagonal + (letter == b[j - 1] ? 0 : 1)));
            }
        }

        return row[^1];
    }

    private static string[] Parts(KeySyntax key) =>
        [.. key.DotKeys.Select(item => item.Key).Prepend(key.Key).Select(part => (part as StringValueSyntax)?.Value ?? ((BareKeySyntax)part!).Key!.Text!)];

    private InputException ErrorAt(int at, string complaint) => new($"{path}, line {at}: {complaint}");

    private TomlTable Descend(string[] keys, int at) =>
        keys.Length > Limits.Nesting
            ? throw ErrorAt(at, $"keys nest deeper than the limit of {Limits.Nesting}.")
            : keys.Aggregate(this, (table, key) =>
            {
                table.entries.TryAdd(key, (at, new TomlTable(path, table.NameOf(key), at)));
                return table.Table(key)!;
            });

    private TomlTable AddAll(IEnumerable<KeyValueSyntax> pairs)
    {
        foreach (var pair in pairs)
        {
            var (keys, at) = (Parts(pair.Key!), pair.Key!.Span.Start.Line + 1);
            var table = Descend(keys[..^1], at);
            table.entries[keys[^1]] = (at, table.Convert(pair.Value!, keys[^1], at));
        }

        return this;
    }

    private object Convert(ValueSyntax value, string key, int at) => value switch
    {
        IntegerValueSyntax whole => (double)whole.Value,
        FloatValueSyntax real => real.Value,
        StringValueSyntax text => text.Value!,
        ArraySyntax list => list.Items.Select(item => Convert(item.Value!, key, at)).ToArray(),
        InlineTableSyntax inline => new TomlTable(path, NameOf(key), at).AddAll(inline.Items.Select(item => item.KeyValue!)),
        _ => value,
    };
}
