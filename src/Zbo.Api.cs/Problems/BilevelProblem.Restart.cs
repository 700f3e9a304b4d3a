namespace Zbo;

public sealed partial record BilevelProblem
{
    /// <summary>
    /// The same problem, starting at an earlier run's answer. Bounds and settings may have changed since: an entry outside
    /// today's set moves to the nearest allowed value. Where both have names, variables are matched by name, and a new one keeps its start.
    /// </summary>
    /// <exception cref="ArgumentException">The answer's variables cannot be matched with this problem's.</exception>
    public BilevelProblem StartingFrom(BilevelResult earlier)
    {
        ArgumentNullException.ThrowIfNull(earlier);
        Validate();
        var x = Carried("x", earlier.X, earlier.XNames, StartX, XNames);
        foreach (var (i, one) in Declared.X.Index())
        {
            // A choice goes by its word, since the list may have changed.
            var word = earlier.Named?.GetValueOrDefault(one.Name) as string;
            x[i] = !one.Takes.IsChoices ? x[i] : Array.IndexOf(Core.VariableModule.words(one), word) is >= 0 and var place ? place : StartX[i];
        }

        var core = CoreAdapter.ToCore(this);
        var y = Carried("y", earlier.Y, earlier.YNames, StartY, YNames);
        var variables = CoreAdapter.VariablesOf(this, core);
        return this with
        {
            StartX = Core.VariablesModule.nearest(core, variables, x),
            StartY = [.. Core.VariablesModule.followers(core, variables).Zip(y, Core.VariableModule.nearest)],
        };
    }

    private static double[] Carried(string name, IReadOnlyList<double> answer, IReadOnlyList<string>? answerNames, IReadOnlyList<double> start, IReadOnlyList<string>? names)
    {
        if (!answer.All(double.IsFinite))
        {
            throw new ArgumentException($"The earlier answer's {name} is not finite.");
        }

        if (names is not null && answerNames?.Distinct().Count() == answer.Count && names.Intersect(answerNames).Any())
        {
            var byName = answerNames.Zip(answer).ToDictionary();
            return [.. names.Zip(start, byName.GetValueOrDefault)];
        }

        return answer.Count == start.Count
            ? [.. answer]
            : throw new ArgumentException($"The earlier answer has {Plural.Of(answer.Count, "entry", "entries")} in {name}, but the problem has {start.Count}, and no names match them up.");
    }
}
