using System.Globalization;
using System.Text.RegularExpressions;

namespace Zbo.Cli;

internal enum ReplyKind
{
    /// <summary>A banner or a log line.</summary>
    Chatter,
    Number,

    /// <summary>Several numbers, and nothing else.</summary>
    Numbers,

    /// <summary>A value with the id of its request.</summary>
    Tagged,
    DecimalComma,
}

/// <summary>What a line of a program's output is.</summary>
internal readonly partial record struct Reply(ReplyKind Kind, double Value = double.NaN, long Id = -1)
{
    /// <summary>The numbers after the value on a bare line.</summary>
    public double[] Rest { get; init; } = [];

    /// <summary>The lists of a tagged reply.</summary>
    public (double[] Inequalities, double[] Equalities) Lists { get; init; } = ([], []);

    /// <summary>Whether an "error" field holds a number other than 0, which may be a code or a residual.</summary>
    public bool HasNumericError { get; init; }

    /// <summary>The "error" field of a reply that reports a failure.</summary>
    public string? Error { get; init; }

    public static Reply Parse(ReadOnlySpan<char> line, Level level = Level.Upper)
    {
        line = line.Trim().TrimStart('\uFEFF');
        return line is ['{', .., '}'] ? Tagged(JsonFields.Of(line.ToString()), level)
            : level == Level.Respond && line.Equals(RecordColumns.Infeasible, StringComparison.Ordinal) ? new(ReplyKind.Number, Core.Ledger.ruledOut)
            : Bare(line, ReplyKind.Number) is { Kind: not ReplyKind.Chatter } one ? one
            : Several(line.ToString());
    }

    /// <summary>The same, where several numbers are an answer only if the problem asks for such.</summary>
    public static Reply Parse(string line, Level level, ProgramSpec spec) =>
        Parse(line, level) is var reply && (spec.HasLongReplies || reply.Kind != ReplyKind.Numbers) ? reply : new(ReplyKind.Chatter);

    /// <summary>A sentence that quotes a line which was not understood, if there was one.</summary>
    public static string Quote(string? line) => line is null ? ""
        : $" Its last line, '{Summary.Plain(line, 80)}', is not a number alone."
            + (Parse(line).Kind == ReplyKind.Numbers ? " If it has constraints, give their counts in the problem file." : "");

    /// <summary>The numbers of an answer. A wrong count stops the run, since no retry would mend it.</summary>
    public double[] Numbers(Level level, ProgramSpec spec, string line)
    {
        var wanted = level == Level.Upper ? spec.UpperConstraints : spec.LowerConstraints;
        if (!spec.HasLongReplies || (!double.IsFinite(Value) && Rest.Length == 0))
        {
            return [Value];
        }

        if (level == Level.Respond)
        {
            return 1 + Rest.Length == spec.Answers
                ? [Value, .. Rest]
                : throw new BlackBoxException($"The follower's solver must answer with {Plural.Of(spec.Answers, "number")}, but '{Summary.Plain(line.Trim(), 120)}' has {1 + Rest.Length}.");
        }

        var isRight = Kind == ReplyKind.Tagged ? (Rest.Length, Lists.Inequalities.Length, Lists.Equalities.Length) == (0, wanted.Inequalities, wanted.Equalities) : Rest.Length == wanted.Count;
        var name = RequestText.Name(level);
        return isRight
            ? [Value, .. Rest, .. Lists.Inequalities, .. Lists.Equalities]
            : throw new BlackBoxException($"The program answered '{Summary.Plain(line.Trim(), 120)}' on the {name} level, where the problem file asks for the cost, "
                + $"{name}_constraints = {wanted.Inequalities} and {name}_equalities = {wanted.Equalities}: {1 + wanted.Count} in all.");
    }

    /// <summary>Stops the run if the line has a decimal comma, which no retry would mend.</summary>
    public Reply Checked(string line) => Kind != ReplyKind.DecimalComma
        ? this
        : throw new BlackBoxException($"The program printed '{Summary.Plain(line.Trim(), 80)}', with a decimal comma. Make it print a point, for example by setting LC_ALL=C.");

    private static Reply Several(string line)
    {
        Reply[] words = [.. Separator().Split(line.Trim('[', ']', ' ')).Select(word => Bare(word, ReplyKind.Numbers))];
        return words.Any(word => word.Kind == ReplyKind.Chatter)
            ? new(ReplyKind.Chatter)
            : new(words.Max(word => word.Kind), words[0].Value) { Rest = [.. words.Skip(1).Select(word => word.Value)] };
    }

    /// <summary>An error outweighs any value beside it, and a solver's y outweighs its value.</summary>
    private static Reply Tagged(Dictionary<string, string> fields, Level level)
    {
        if (!long.TryParse(Unquoted(fields.GetValueOrDefault("id", "")).Split('.')[0], NumberStyles.None, null, out var id))
        {
            return new(ReplyKind.Chatter);
        }

        if (level == Level.Respond && fields.GetValueOrDefault(RecordColumns.Infeasible) is "true" or "True" or "1")
        {
            return new(ReplyKind.Tagged, Core.Ledger.ruledOut, id);
        }

        var (error, isAnswer) = (fields.GetValueOrDefault("error"), level == Level.Respond && fields.ContainsKey("y"));
        var code = Bare(error, ReplyKind.Number);
        if (error is not null && (!(isAnswer || fields.ContainsKey("value")) || !(NoError().IsMatch(error) || code.Kind == ReplyKind.Number)))
        {
            return new(ReplyKind.Tagged, Id: id) { Error = error };
        }

        var reply = !isAnswer ? Bare(Unquoted(fields.GetValueOrDefault("value", "")), ReplyKind.Tagged) with { Lists = (List(fields, "constraints"), List(fields, "equalities")) }
            : List(fields, "y") is [var first, .. var rest] ? new(ReplyKind.Tagged, first) { Rest = rest }
            : new(ReplyKind.Tagged);
        return reply with { Id = id, HasNumericError = code.Value is < 0 or > 0 };
    }

    /// <summary>The numbers in a field's list. An entry that is no number leaves none.</summary>
    private static double[] List(Dictionary<string, string> fields, string name)
    {
        var text = fields.GetValueOrDefault(name, "[]");
        Reply[] words = [.. (text is ['[', .., ']'] ? JsonFields.Items(text) : name == "y" ? [text] : []).Select(word => Bare(Unquoted(word), ReplyKind.Number))];
        return words.All(word => word.Kind == ReplyKind.Number) ? [.. words.Select(word => word.Value)] : [];
    }

    private static string Unquoted(string text) => text.Trim('"', '\'');

    private static Reply Bare(ReadOnlySpan<char> text, ReplyKind kind) =>
        NumberText.TryParse(text, out var value) ? new(kind, value) : new(NumberText.HasDecimalComma(text) ? ReplyKind.DecimalComma : ReplyKind.Chatter);

    [GeneratedRegex(@",?\s+")]
    private static partial Regex Separator();

    [GeneratedRegex("""^(null|none|false|["']\s*["']|\[\s*\]|\{\s*\})$""", RegexOptions.IgnoreCase)]
    private static partial Regex NoError();
}
