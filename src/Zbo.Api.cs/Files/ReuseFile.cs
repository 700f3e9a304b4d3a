using System.Text.RegularExpressions;

namespace Zbo.Files;

/// <summary>Reads what a run may reuse: a record of calls, or a table of plans with their values. docs/reuse.md has both forms.</summary>
internal static partial class ReuseFile
{
    public static Core.Reuse Read(string path, BilevelProblem problem, Replies replies, Action<string> warn)
    {
        // A record as it was written has no comments, and its last line is whole only once it has ended.
        var text = NumberFile.Text(path, out var encoding);
        var isAsWritten = RecordColumns.Opening().IsMatch(text);
        var table = new Table(path, Sheet.Parse(path, isAsWritten ? text[..(text.LastIndexOf('\n') + 1)] : text, hasComments: !isAsWritten), encoding);
        var first = table.Sheet.Rows.Find(row => !row.IsBlank).Cells ?? [];
        return RecordColumns.Fixed.Take(3).All(first.Contains) ? new(Calls(table, problem, replies, warn), []) : new([], Plans(table, problem, warn));
    }

    private static Core.Call[] Calls(Table table, BilevelProblem problem, Replies replies, Action<string> warn)
    {
        var (names, size, answers) = (new RecordColumns(problem).Names, problem.StartX.Count, problem.StartY.Count);
        var leaders = new PlanColumns(problem, names);
        Column[] columns = [.. leaders.All, .. names.Skip(size).Append("value").Select(name => new Column(name, Column.HasNoDigit)), new("seed"), new("level", _ => true)];
        var (heading, find) = (table.Heading(columns)!.Value, Labels.Finder([.. names, .. RecordColumns.Fixed]));
        int[] places = [.. heading.Cells.Select(find)];
        var stray = heading.Cells.Where((cell, k) => places[k] < 0 && cell.Length > 0 && !Labels.IsOfNotes(cell)).Select(cell => $"has the column '{Summary.Plain(cell, 60)}', which this problem lacks");
        if (stray.Concat(Enumerable.Range(0, names.Count).Except(places).Select(k => $"lacks this problem's column '{Summary.Plain(names[k], 60)}'")).FirstOrDefault() is { } cause)
        {
            throw new InputException($"{table.Path}, line {heading.Line}: the record is of another problem. It {cause}.");
        }

        IEnumerable<Core.Call> CallIn(Plan row, double[] x)
        {
            var level = Enum.GetValues<Level>().Cast<Level?>().FirstOrDefault(one => row.Words[columns.Length - 1].Equals($"{one}", StringComparison.OrdinalIgnoreCase))
                ?? throw new InputException($"{table.Path}, line {row.Line}: the level must be upper, lower or respond.");
            var (y, value) = (row.X[size..(size + answers)], Value(row, names.Count));
            var constraints = row.X.Skip(size + answers + (level == Level.Lower ? problem.UpperConstraints.Count : 0)).Take(problem.ConstraintsOf(level).Count);
            double[] reply = level != Level.Respond ? [value, .. constraints] : Core.Ledger.isRuledOut(value) ? [value] : y;
            var point = new Core.Point(CoreAdapter.ToCore(level), x, y, (int)row.X[^2]);
            return level == (problem.Follower == FollowerKind.Solver ? Level.Lower : problem.Follower == FollowerKind.Cost ? Level.Respond : null) || (level != Level.Respond && !y.All(double.IsFinite))
                ? []
                : [new(point, replies.Rows(Core.BatchModule.ofPoints([point]), _ => reply))];
        }

        return table.Sheet.Rows.Count(row => !row.IsBlank) < 2 ? [] : [.. Usable(table, leaders, columns, warn).SelectMany(found => CallIn(found.Row, found.X))];
    }

    private static Tuple<double[], double>[] Plans(Table table, BilevelProblem problem, Action<string> warn)
    {
        var leaders = new PlanColumns(problem);
        Column[] columns = [.. leaders.All, new(table.Heading(leaders.All) is { } heading ? ValueHeading(table.Path, heading, problem) : "value", Column.HasNoDigit)];
        if (table.Heading(leaders.All) is null && table.Sheet.Rows.Find(row => !row.IsBlank) is { Cells: not null } first && first.Cells.All(Column.HasNoDigit))
        {
            throw new InputException($"{table.Path}, line {first.Line}: the heading names none of the variables {Summary.List(leaders.All, column => Summary.Plain(column.Name, 60))}.");
        }

        var plans = Usable(table, leaders, columns, warn).ConvertAll(found => (found.Row.Line, found.X, Value: Value(found.Row, leaders.All.Length)));
        if (plans.FindAll(plan => !double.IsFinite(plan.Value) && !Core.Ledger.isRuledOut(plan.Value)) is [var blank, ..] unvalued)
        {
            warn($"{table.Path}, line {blank.Line}: the value is no number. Left out for that cause: {Plural.Of(unvalued.Count, "row")}.");
        }

        return [.. plans.Select(plan => Tuple.Create(plan.X, plan.Value))];
    }

    /// <summary>The heading of the column that holds ψ: one that says so, or the only one that is left.</summary>
    private static string ValueHeading(string path, Row heading, BilevelProblem problem)
    {
        var find = Labels.Finder([.. problem.VariablesOf(Level.Upper).Select(one => one.Name), .. problem.YNames ?? []]);
        var others = heading.Cells.Where(cell => cell.Length > 0 && find(cell) < 0 && !Labels.IsOfNotes(cell)).ToList();
        return (others.Count == 1 ? others : others.FindAll(ValueName().IsMatch)) is [var only]
            ? only
            : throw new InputException($"{path}, line {heading.Line}: exactly one column must hold the leader's value. Name it 'value'.");
    }

    /// <summary>The rows with their x. One with a choice that the problem no longer has is left out.</summary>
    private static List<(Plan Row, double[] X)> Usable(Table table, PlanColumns leaders, Column[] columns, Action<string> warn)
    {
        var rows = table.Rows(columns, warn).ConvertAll(row => (Row: row, X: leaders.X(row, out var fault), Fault: $"{table.Path}, line {row.Line}: {fault}"));
        if (rows.FindAll(found => found.X is null) is [var first, ..] unusable)
        {
            warn(unusable.Count < rows.Count ? $"{first.Fault} Left out for such causes: {Plural.Of(unusable.Count, "row")}." : throw new InputException(first.Fault));
        }

        return [.. rows.Where(found => found.X is not null).Select(found => (found.Row, found.X!))];
    }

    private static double Value(Plan row, int column) =>
        RecordColumns.Infeasible.Equals(row.Words.GetValueOrDefault(column), StringComparison.OrdinalIgnoreCase) ? Core.Ledger.ruledOut : row.X[column];

    [GeneratedRegex(@"^((upper[ _]?)?value|psi|ψ)\s*([(\[].*)?$", RegexOptions.IgnoreCase)]
    private static partial Regex ValueName();
}
