using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Zbo.Cluster;

/// <summary>A worker's slots, over however many connections the run takes.</summary>
internal sealed class Shift(BilevelProblem problem, int slots, CancellationToken cancellation) : IWorkerProbe, IDisposable
{
    private readonly CancellationTokenSource over = CancellationTokenSource.CreateLinkedTokenSource(cancellation);

    // An evaluation can outlast its connection, and keeps its slot until it ends.
    private readonly SemaphoreSlim freeSlots = new(slots);
    private long evaluations;

    public bool IsOver => over.IsCancellationRequested;

    public long Evaluations => Interlocked.Read(ref evaluations);

    public Task Ping(bool hasEnded) => hasEnded ? over.CancelAsync() : Task.CompletedTask;

    /// <summary>Works until the run ends or the connection does. False if the solver was not reached at all.</summary>
    public async Task<bool> Serve(IHost host, Action<string>? log)
    {
        var joined = await OrLost(Join(host)).ConfigureAwait(false);
        if (joined is not var (dispatcher, admission))
        {
            return false;
        }

        if (admission.Refusal is { } refusal)
        {
            throw new ClusterException(refusal, isRefusal: true);
        }

        log?.Invoke("Joined the solver.");
        using var connection = CancellationTokenSource.CreateLinkedTokenSource(over.Token);
        var connected = connection.Token;
        try
        {
            var working = Enumerable.Range(0, slots).Select(_ => Work(dispatcher, admission.Ticket, connected));
            await (await Task.WhenAny([.. working, Task.Delay(Timeout.Infinite, connected)]).ConfigureAwait(false)).ConfigureAwait(false);
        }
        catch (OperationCanceledException) when (IsOver)
        {
            // The run has ended, or the caller has cancelled.
        }
        finally
        {
            await connection.CancelAsync().ConfigureAwait(false);
            await Task.Run(() => dispatcher.Leave(admission.Ticket)).WaitAsync(TimeSpan.FromSeconds(1)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        return true;
    }

    public void Dispose() => over.Cancel();

    /// <summary>The result of a call, or null if the solver cannot be reached.</summary>
    private static async Task<T?> OrLost<T>(Task<T> call)
        where T : class
    {
        try
        {
            return await call.ConfigureAwait(false);
        }
        catch (Exception error) when (error is OrleansException or TimeoutException or OperationCanceledException or IOException or ObjectDisposedException)
        {
            return null;
        }
    }

    private async Task<Joined> Join(IHost host)
    {
        await host.StartAsync(over.Token).ConfigureAwait(false);
        var client = host.Services.GetRequiredService<IClusterClient>();
        var dispatcher = client.GetGrain<IDispatcher>(0);
        var application = new Application($"{Environment.MachineName}/{Environment.ProcessId}", slots, problem.Fingerprint().ToDictionary());
        return new(dispatcher, await dispatcher.Join(application, client.CreateObjectReference<IWorkerProbe>(this)).ConfigureAwait(false));
    }

    private async Task Work(IDispatcher dispatcher, Guid ticket, CancellationToken connected)
    {
        await freeSlots.WaitAsync(connected).ConfigureAwait(false);
        try
        {
            for (var (job, value) = (-1L, 0.0); !connected.IsCancellationRequested;)
            {
                var next = await OrLost(dispatcher.Exchange(ticket, job, value)).ConfigureAwait(false);
                if (next is null or { Order: Order.Rejoin or Order.Exit })
                {
                    await Ping(next?.Order == Order.Exit).ConfigureAwait(false);
                    return;
                }

                (job, value) = (next.Job, next.Order == Order.Evaluate ? await Evaluate(next).ConfigureAwait(false) : 0);
            }
        }
        finally
        {
            freeSlots.Release();
        }
    }

    // A cost may block for minutes, which must not starve the pool that Orleans answers pings on.
    private Task<double> Evaluate(Assignment job)
    {
        Interlocked.Increment(ref evaluations);
        var point = new Evaluation(job.IsUpper ? Level.Upper : Level.Lower, job.X!, job.Y!, job.Seed);
        return Task.Factory.StartNew(() => problem.EvaluateAsync(point, over.Token), CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default).Unwrap();
    }

    private sealed record Joined(IDispatcher Dispatcher, Admission Admission);
}
