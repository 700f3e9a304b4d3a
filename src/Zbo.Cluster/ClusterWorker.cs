using System.Diagnostics;
using System.Net;

namespace Zbo.Cluster;

/// <summary>The solver refused or dropped the worker, or could not be reached in time.</summary>
public sealed class ClusterException : Exception
{
    internal ClusterException(string message, bool isRefusal)
        : base(message) => IsRefusal = isRefusal;

    /// <summary>Whether the solver answered, and has another problem.</summary>
    public bool IsRefusal { get; }
}

/// <summary>The worker's side of a cluster.</summary>
public static class ClusterWorker
{
    /// <summary>
    /// Evaluates the problem's costs for a solver, up to <paramref name="slots"/> at once, until the run ends. It may
    /// start before the solver, and joins again if the solver is restarted. Returns the evaluations that it made.
    /// An exception from a cost ends the worker and reaches the caller; its points go to the other workers.
    /// </summary>
    /// <exception cref="ClusterException">The solver refused or dropped this worker, or was not reached.</exception>
    public static async Task<long> RunAsync(BilevelProblem problem, ClusterSettings settings, int slots = 1, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(problem);
        ArgumentNullException.ThrowIfNull(settings);
        ArgumentOutOfRangeException.ThrowIfLessThan(slots, 1);
        problem.Validate();
        Transfer.RequireFit(problem);
        Trust.RequireUsable(settings.Certificate, Trust.Dialling);
        using var shift = new Shift(problem, slots, cancellation);
        var (lastContact, hasComplained) = (Stopwatch.GetTimestamp(), false);
        while (!shift.IsOver)
        {
            // Under a scheduler the solver's name may not resolve yet, and a container that is made anew gets another address.
            var route = settings.TryResolve();
            if (route is not null && await shift.Serve(route, settings).ConfigureAwait(false))
            {
                (lastContact, hasComplained) = (Stopwatch.GetTimestamp(), false);
                continue;
            }

            if (shift.IsOver)
            {
                break;
            }

            var absence = $"No solver answers at {settings.Address}: "
                + (route is null ? "its name is not known." : "it is not running, or the two do not accept each other's certificates.");
            if (Stopwatch.GetElapsedTime(lastContact) > settings.Patience)
            {
                throw new ClusterException(absence, isRefusal: false);
            }

            if (!hasComplained)
            {
                settings.Log?.Invoke(absence + " Waiting.");
                hasComplained = true;
            }

            await Task.Delay(500, cancellation).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        cancellation.ThrowIfCancellationRequested();
        return shift.Evaluations;
    }
}
