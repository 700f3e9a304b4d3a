using System.Runtime.InteropServices;
using System.Security.Cryptography;
using System.Text;

namespace Zbo;

public sealed partial record BilevelProblem
{
    /// <summary>
    /// A hash of each part that makes this problem what it is, by the part's name. Checkpoints and cluster workers
    /// compare it, and name the part that differs.
    /// </summary>
    public IReadOnlyDictionary<string, string> Fingerprint() => new Dictionary<string, string>(OptionalParts())
    {
        ["identity"] = Hash(Encoding.UTF8.GetBytes(Identity)),
        ["start of x"] = Hash(StartX),
        ["start of y"] = Hash(StartY),
        ["bounds of x"] = Hash(Describe(SetOf(Level.Upper))),
        ["bounds of y"] = Hash(Describe(SetOf(Level.Lower))),
        ["scale of x"] = Hash(XScale ?? []),
        ["scale of y"] = Hash(YScale ?? []),
        ["declared noise"] = Hash([(double)UpperNoise, (double)LowerNoise]),
    };

    // A part that a problem does not use is left out, so that a new kind of part leaves stored checkpoints valid.
    private IEnumerable<KeyValuePair<string, string>> OptionalParts()
    {
        if (Follower != FollowerKind.Cost)
        {
            yield return new("kind of follower", Follower.ToString());
        }

        foreach (var (part, flags) in new[] { ("integers", XInteger), ("integers of y", Follower == FollowerKind.Solver ? null : YInteger), ("log scales of x", XLogarithmic), ("log scales of y", YLogarithmic) })
        {
            if (flags?.Contains(true) == true)
            {
                yield return new(part, Hash([.. flags.Select(flag => flag ? 1.0 : 0.0)]));
            }
        }

        if (Declared.X.Concat(Declared.Y).Any(one => one.Takes.IsListed || one.Takes.IsChoices))
        {
            static string Kind(Core.Variable one) => string.Join('\n', [
                Hash((one.Takes as Core.Kind.Listed)?.rising ?? []), Hash([one.Rest]), .. Core.VariableModule.words(one), .. one.When.SelectMany(when => when.Item2.Prepend(when.Item1))]);
            yield return new("values, choices and conditions", Hash(Encoding.UTF8.GetBytes(string.Join('\0', Declared.X.Concat(Declared.Y).Select(Kind)))));
        }

        if (!XLimits.IsEmpty)
        {
            yield return new("known constraints on x", Hash([.. XLimits.SelectMany(limit => new[] { limit.AtLeast, limit.AtMost })]));
        }

        if (Ties == TieRule.Pessimistic)
        {
            yield return new("rule for ties", Hash([TieTolerance ?? 0]));
        }

        if (IsWorstCase)
        {
            yield return new("number of costs", "one");
        }

        if (MaximiseUpper || MaximiseLower)
        {
            yield return new("senses", $"{MaximiseUpper} {MaximiseLower}");
        }

        if (UpperConstraints.Count + LowerConstraints.Count + KnownConstraints.Count > 0)
        {
            yield return new("constraints", Hash(
            [
                UpperConstraints.Inequalities, UpperConstraints.Equalities, LowerConstraints.Inequalities, LowerConstraints.Equalities,
                .. KnownConstraints.SelectMany(one => one.Limits.Select(_ => (2 * (int)one.Level) + (one.IsEquality ? 1 : 0))),
            ]));
        }

        var limits = KnownConstraints.SelectMany(one => one.Limits).ToList();
        if (limits.Any(limit => limit.IsAtLeast || limit.Value != 0))
        {
            yield return new("limits of constraints", Hash([.. limits.SelectMany(limit => new[] { limit.Value, limit.IsAtLeast ? 1 : 0 })]));
        }
    }

    private static double[] Describe(FeasibleSet set) => set.Region switch
    {
        Core.Region.Within within => [1, .. within.Item.Min, .. within.Item.Max],
        Core.Region.Ball ball => [2, ball.radius, .. ball.centre],
        Core.Region.Simplex simplex => [3, simplex.total],
        Core.Region.Projection => [4],
        _ => [],
    };

    internal static string Hash(IReadOnlyList<double> numbers) => Hash(MemoryMarshal.AsBytes<double>([.. numbers]));

    private static string Hash(ReadOnlySpan<byte> bytes) => Convert.ToHexStringLower(SHA256.HashData(bytes), 0, 12);
}
