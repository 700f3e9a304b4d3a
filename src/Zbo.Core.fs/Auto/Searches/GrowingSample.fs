namespace Zbo.Core

/// How much the present set of scenarios has gained, and how many sets in a row have found nothing to gain.
type internal GrowingSample = { Gained: float; Confirmations: int }

/// Under noise a search solves the mean of some scenarios, and then of more, until fresh ones find nothing to gain.
[<RequireQualifiedAccess>]
module internal GrowingSample =
    /// The sets in a row that must find nothing.
    [<Literal>]
    let private Confirmations = 2

    /// A smaller set confirms nothing: it and the next may both miss an event in one scenario of five.
    [<Literal>]
    let private FewestConfirming = 8

    [<Literal>]
    let Growth = 4.0

    let start: GrowingSample = { Gained = 0.0; Confirmations = 0 }

    /// After the search has finished with a set of so many scenarios. `room` is the tolerance less the noise in their mean.
    let reviewed (count: int) (room: float) (sample: GrowingSample) : GrowingSample =
        let confirms = count >= FewestConfirming && abs sample.Gained < room
        { sample with Confirmations = if confirms then sample.Confirmations + 1 else 0 }

    let isConfirmed (sample: GrowingSample) : bool = sample.Confirmations >= Confirmations

    /// The set after one of so many. The last that the budget pays for is as large as it can be.
    let larger (context: Context) (count: int) : int[] =
        let affordable = context.Left / context.Spent
        let growth = if affordable < 2.0 * Growth then max 1.0 affordable else Growth
        Key.seeds (max 2 (int (float count * growth))) (Key.child -5 context.Key)
