namespace Zbo.Cli;

/// <summary>The tables [[x]], [[y]] and [[x_constraints]] of a problem file.</summary>
internal static class VariableTables
{
    private static readonly string[] OfNumbers = ["min", "max", "integer"];

    /// <summary>A variable from each table, checked.</summary>
    public static Variable[] Read(TomlTable[] tables, Level level)
    {
        var variables = Array.ConvertAll(tables, One);
        return Core.Declared.fault(CoreAdapter.ToCore(level), Array.ConvertAll(variables, one => one.Declared))?.Value is var (index, key, complaint)
            ? throw tables[index].Error(key, Summary.Plain(complaint, 300))
            : variables;
    }

    /// <summary>The problem with the file's linear constraints on x.</summary>
    public static BilevelProblem Constrained(TomlTable file, BilevelProblem problem)
    {
        var tables = !file.Has("x_constraints") ? [] : file.Tables("x_constraints") ?? throw file.Error("x_constraints", "must be tables with double brackets, as in [[x_constraints]].");
        foreach (var table in tables)
        {
            var sum = table.Allow("sum", "min", "max").Table("sum");
            var terms = sum?.Keys.Select(name => (Name: name, Weight: Weight(sum, name, problem))).ToArray();
            if (terms is not [_, ..] || !(table.Has("min") || table.Has("max")))
            {
                throw table.Error("sum", "needs a weight for each of its variables, as in sum = { a = 1, b = 2 }, and a min or a max beside it.");
            }

            var (min, max) = (table.Number("min") ?? double.NegativeInfinity, table.Number("max") ?? double.PositiveInfinity);
            problem = table.Blamed("sum", () =>
            {
                var kept = problem.Keeping(x => terms.Sum(term => x.Has(term.Name) ? term.Weight * x[term.Name] : 0), min, max);
                kept.Validate();
                return kept;
            });
        }

        // A checkpoint cannot see the weights in a function.
        var weights = tables.Select(table => table.Table("sum")!).Select(sum => string.Join(' ', sum.Keys.Select(name => $"{name} {sum.Number(name)}")));
        return problem with { Identity = string.Join('\n', weights.Prepend(problem.Identity)) };
    }

    private static double Weight(TomlTable sum, string name, BilevelProblem problem) =>
        problem.VariablesOf(Level.Upper).FirstOrDefault(one => one.Name == name) switch
        {
            null => throw sum.Error(name, $"is none of the names in x: {Summary.List(problem.XNames ?? [], other => Summary.Plain(other, 60))}."),
            { Takes.IsChoices: true } => throw sum.Error(name, "is a choice, which has no value to add up."),
            _ => sum.Number(name) is { } weight && double.IsFinite(weight) ? weight : throw sum.Error(name, "must be finite."),
        };

    private static Variable One(TomlTable table)
    {
        table.Allow(["name", "start", "values", "choices", "logarithmic", "when", .. OfNumbers]);
        var name = table.Text("name") ?? throw table.Error("name", "is missing.");
        var list = table.Has("choices") ? "choices" : table.Has("values") ? "values" : null;
        if (list is not null && OfNumbers.Append("values").FirstOrDefault(key => key != list && table.Has(key)) is { } clash)
        {
            throw table.Error(clash, $"cannot be combined with {list}.");
        }

        var (min, max) = (table.Number("min") ?? double.NegativeInfinity, table.Number("max") ?? double.PositiveInfinity);
        var variable = table.Raw(list ?? "") switch
        {
            null => table.Flag("integer") ? Variable.Integer(name, min, max) : Variable.Real(name, min, max),
            double[] values when list == "values" => Variable.Listed(name, values),
            _ when list == "values" => throw table.Error(list, "must be a list of numbers. For words, use choices."),
            double[] { Length: > 0 } => throw table.Error("choices", "must be words in quotes. For numbers, use values."),
            _ => Variable.Choice(name, table.Texts("choices")!),
        };
        variable = table.Flag("logarithmic") ? variable.Logarithmic() : variable;
        variable = !table.Has("start") ? variable
            : list == "choices" ? variable.StartingAt(table.Choice("start", table.Texts("choices") is [_, ..] words ? words : throw table.Error(list, "is empty."))!)
            : variable.StartingAt(table.Number("start")!.Value);
        var when = table.Table("when");
        return when?.Keys.Aggregate(variable, (sofar, other) => sofar.When(other, when.Raw(other) is string word ? [word] : when.Texts(other)!)) ?? variable;
    }
}
