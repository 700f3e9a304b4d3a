using Tomlyn;
using Tomlyn.Parsing;

namespace Zbo.Cli;

/// <summary>A TOML table whose values know their lines, so that every complaint can name one.</summary>
internal sealed class TomlTable(string path, string name, int line)
{
    private const int MostKeys = Core.LayoutModule.MostVariables;

    private readonly Dictionary<string, (int Line, object Value)> entries = [];

    /// <summary>Reads the parser's events. Its syntax tree would take over a hundred times the size of the text.</summary>
    public static TomlTable Parse(string path, string text)
    {
        var root = new TomlTable(path, "", 1);
        try
        {
            // The parser's own limit is the looser, so that the refusal is in the tool's words.
            var parser = TomlParser.Create(text, new TomlSerializerOptions { MaxDepth = int.MaxValue });
            while (parser.MoveNext())
            {
                if (parser.Current.Kind == TomlParseEventKind.StartTable)
                {
                    root.Fill(parser, 0);
                }
            }

            return root;
        }
        catch (TomlException error)
        {
            var at = error.Line ?? 1;
            var complaint = error.Diagnostics.FirstOrDefault()?.Message ?? error.Message;
            throw root.ErrorAt(at, Summary.Plain(complaint.Trim(), 200) + Hint(text.Split('\n', at + 1).ElementAtOrDefault(at - 1) ?? ""));
        }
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
            throw ErrorAt(entries[key].Line, $"unknown key '{Summary.Plain(NameOf(key), 60)}'. {hint}The nearest right key here is '{Nearest(key, keys)}'.");
        }

        return this;
    }

    public TomlTable? Table(string key) => Raw(key) is null or TomlTable ? (TomlTable?)Raw(key) : throw Error(key, $"must be a table, with single brackets, as in [{NameOf(key)}].");

    /// <summary>The tables that are each headed [[key]], or null if the key holds something else.</summary>
    public TomlTable[]? Tables(string key) => Raw(key) is object[] items && items.All(item => item is TomlTable) ? [.. items.Cast<TomlTable>()] : null;

    public IEnumerable<string> Keys => entries.Keys;

    /// <summary>What a step gives, with any refusal of its arguments as a complaint about a key.</summary>
    public T Blamed<T>(string key, Func<T> step)
    {
        try
        {
            return step();
        }
        catch (ArgumentException error) when (error is not InputException)
        {
            throw Error(key, $"is refused. {error.Message}");
        }
    }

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
        double[] { Length: 0 } => [],
        object[] items when items.All(item => item is string) => [.. items.Cast<string>()],
        _ => throw Error(key, "must be a list of texts, as in [\"a\", \"b\"]."),
    };

    /// <summary>Texts that each tell one thing from the others.</summary>
    public string[]? Names(string key) => Texts(key) switch
    {
        { } names when Array.FindIndex(names, string.IsNullOrWhiteSpace) is >= 0 and var empty => throw Error(key, $"has an empty name as entry {empty + 1}."),
        { } names when names.CountBy(name => name).FirstOrDefault(uses => uses.Value > 1).Key is { } repeated => throw Error(key, $"has the name '{Summary.Plain(repeated, 60)}' more than once."),
        var names => names,
    };

    public bool Flag(string key) => Raw(key) is null or bool ? Raw(key) is true : throw Error(key, "must be true or false, without quotes.");

    /// <summary>One true or false for all the variables, or a list with one for each.</summary>
    public bool[]? Flags(string key, int size) => Raw(key) switch
    {
        null => null,
        bool each => [.. Enumerable.Repeat(each, size)],
        object[] items when items.All(item => item is bool) =>
            items.Length == size ? [.. items.Cast<bool>()] : throw Error(key, $"has {Plural.Of(items.Length, "entry", "entries")}, but the table has {Plural.Of(size, "variable")}."),
        _ => throw Error(key, "must be true or false without quotes, or a list with one of them for each variable."),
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
        candidates.MinBy(candidate => word.Contains(candidate, StringComparison.OrdinalIgnoreCase) && candidate.Length > 2 ? 1.5 : Distance(Summary.Plain(word, 60).ToLowerInvariant(), candidate))!;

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

    private static double? NumberAt(TomlParseEvent found) => found.Kind switch
    {
        TomlParseEventKind.Integer => found.GetInt64(),
        TomlParseEventKind.Float => found.GetDouble(),
        _ => null,
    };

    private InputException ErrorAt(int at, string complaint) => new($"{path}, line {at}: {complaint}");

    /// <summary>Reads keys up to the table's end. A table may be opened again, by a dotted key, but a value is given once.</summary>
    private TomlTable Fill(TomlParser parser, int depth)
    {
        while (parser.MoveNext() && parser.Current.Kind == TomlParseEventKind.PropertyName)
        {
            var (key, at) = (parser.GetPropertyName(), parser.Current.Line);

            // The parser gives a table in a list no line of its own.
            line = line > 0 ? line : at;
            parser.MoveNext();
            if (Tables(key) is { } earlier && parser.Current.Kind == TomlParseEventKind.StartArray)
            {
                entries[key] = (entries[key].Line, earlier.Concat(List(parser, key, at, depth + 1).Cast<object>()).ToArray());
                continue;
            }

            if (Has(key) && (Raw(key) is not TomlTable || parser.Current.Kind != TomlParseEventKind.StartTable))
            {
                throw ErrorAt(at, $"{Summary.Plain(NameOf(key), 60)} is given twice, first on line {entries[key].Line}.");
            }

            entries.TryAdd(key, (at, Value(parser, key, at, depth + 1)));
            if (entries.Count > MostKeys)
            {
                throw ErrorAt(at, $"a table has more than the limit of {MostKeys} keys.");
            }
        }

        return this;
    }

    private object Value(TomlParser parser, string key, int at, int depth) => parser.Current.Kind switch
    {
        _ when depth > Limits.Nesting => throw ErrorAt(at, $"lists and tables nest to a depth beyond the limit of {Limits.Nesting}."),
        _ when NumberAt(parser.Current) is { } number => number,
        TomlParseEventKind.String => parser.GetString(),
        TomlParseEventKind.Boolean => parser.Current.GetBoolean(),
        TomlParseEventKind.StartArray => List(parser, key, at, depth),
        TomlParseEventKind.StartTable => (Raw(key) as TomlTable ?? new TomlTable(path, NameOf(key), at)).Fill(parser, depth),
        var other => other,
    };

    /// <summary>A double[] if every item is a number, since boxes would take four times the room; else an object[].</summary>
    private Array List(TomlParser parser, string key, int at, int depth)
    {
        List<double> numbers = [];
        List<object> others = [];
        while (parser.MoveNext() && parser.Current.Kind != TomlParseEventKind.EndArray)
        {
            if (NumberAt(parser.Current) is { } number)
            {
                numbers.Add(number);
            }
            else
            {
                others.Add(Value(parser, key, parser.Current.Line, depth + 1));
            }
        }

        // A mixed list is only ever refused, so one number can stand for all.
        return others.Count == 0 ? numbers.ToArray() : others.Concat(numbers.Take(1).Cast<object>()).ToArray();
    }
}
