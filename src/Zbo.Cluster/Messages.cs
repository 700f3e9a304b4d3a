namespace Zbo.Cluster;

/// <summary>What a worker may ask of the solver. Points, seeds and values cross the network; commands never do.</summary>
[Alias("zbo.dispatcher")]
internal interface IDispatcher : IGrainWithIntegerKey
{
    [Alias("join")]
    Task<Admission> Join(Application application, IWorkerProbe probe);

    /// <summary>Hands in a slot's finished job, if it has one, and waits a moment for the next.</summary>
    [Alias("exchange-reply")]
    Task<Assignment> Exchange(Guid ticket, long finishedJob, double[] reply);

    [Alias("leave")]
    Task Leave(Guid ticket);
}

/// <summary>How the solver learns that a worker is silent: Orleans fails the call.</summary>
[Alias("zbo.probe")]
internal interface IWorkerProbe : IGrainObserver
{
    [Alias("ping")]
    [ResponseTimeout("00:00:08")]
    Task Ping(bool hasEnded);
}

/// <summary>A worker that has lost its link comes back with its ticket, and the jobs that it still holds.</summary>
[GenerateSerializer]
[Alias("zbo.application")]
internal sealed record Application(string Name, int Slots, Dictionary<string, string> Problem, Guid Ticket, long[]? Jobs);

/// <summary>A ticket, or the reason for having none. Tickets die with the solver, so a restarted one takes no stale value.</summary>
[GenerateSerializer]
[Alias("zbo.admission")]
internal sealed record Admission(Guid Ticket, string? Refusal);

internal enum Order
{
    Wait,
    Evaluate,
    Rejoin,
    Exit,
}

[GenerateSerializer]
[Immutable]
[Alias("zbo.assignment")]
internal sealed record Assignment(Order Order, long Job = -1, bool IsUpper = false, double[]? X = null, double[]? Y = null, int Seed = 0, string? Dismissal = null, bool IsResponse = false);

[Orleans.Concurrency.Reentrant]
internal sealed class DispatcherGrain(WorkQueue queue) : Grain, IDispatcher
{
    public Task<Admission> Join(Application application, IWorkerProbe probe) => Task.FromResult(queue.Admit(application, probe));

    public Task<Assignment> Exchange(Guid ticket, long finishedJob, double[] reply) => queue.Exchange(ticket, finishedJob, reply);

    public Task Leave(Guid ticket)
    {
        queue.Leave(ticket);
        return Task.CompletedTask;
    }
}
