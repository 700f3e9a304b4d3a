namespace Zbo.Core

open Zbo.Core.SurrogateConstants

/// A Gaussian process in a trust region, after Eriksson and others (2019).
type internal Explorer = {
    /// The x that are still to be tried before any model is fitted.
    Design: float[][]
    Matern: Matern option
    /// The points that have been proposed, and how many they were when the kernel was last fitted.
    Proposed: int
    FittedAt: int
    /// As a share of the box.
    Radius: float
    /// The values in a row that have gained nothing at this radius.
    Misses: float
}

/// Proposing points, and keeping the trust radius.
[<RequireQualifiedAccess>]
module internal Explorer =
    let start: Explorer = {
        Design = [||]
        Matern = None
        Proposed = 0
        FittedAt = 0
        Radius = FirstRadius
        Misses = 0.0
    }

    let isShrunk (explorer: Explorer) : bool = explorer.Radius < ShrunkRadius

    let reopened (explorer: Explorer) : Explorer = {
        explorer with
            Radius = max ReopenedRadius explorer.Radius
            Misses = 0.0
    }

    /// The explorer with a first design: a Latin hypercube in the box, or in as much of it as lies within 1 of an x.
    let designed (chart: Chart) (x: float[]) (count: int) (key: Key) (explorer: Explorer) : Explorer =
        let shifted (by: float) =
            Box.clamp chart.Room (chart.SiteOf x |> Array.map ((+) by))
        // An integer at a bound gets as wide a share as any other.
        let half = Vec.scale 0.5 chart.Resolutions
        let sites =
            Sample.latinHypercube { Min = Vec.subtract (shifted -1.0) half; Max = Vec.add (shifted 1.0) half } count key
        {
            explorer with
                Design = sites |> Array.map (Box.clamp chart.Room >> chart.ChoiceAt) |> Array.except [ x ]
        }

    let private nearest (count: int) (centre: float[]) (observations: Observation[]) : Observation[] =
        observations
        |> Array.sortBy (fun one -> Vec.norm (Vec.subtract one.Site centre))
        |> Array.truncate count

    /// Whether the observation nearest to a point gave no value. A quadratic knows nothing of those.
    let private isBesideFailure (observations: Observation[]) : float[] -> bool =
        let failed, answered = observations |> Array.partition _.Measures.IsNone
        let distance (point: float[]) =
            Array.fold (fun least (one: Observation) -> min least (Vec.norm (Vec.subtract one.Site point))) infinity
        fun point -> failed.Length > 0 && distance point failed < distance point answered

    /// The explorer with its kernel fitted to the observations around a centre, if that is due.
    let fitted (isNoisy: bool) (centre: float[]) (observations: Observation[]) (explorer: Explorer) : Explorer =
        if explorer.Matern.IsSome && explorer.Proposed < explorer.FittedAt + Refit then
            explorer
        else
            let near = nearest Nearest centre observations
            let found = Matern.fit isNoisy explorer.Matern (near |> Array.map _.Site) (fst (Posterior.warped near))
            { explorer with Matern = Some found; FittedAt = explorer.Proposed }

    /// The models around a centre, once the kernel has been fitted.
    let models
        (centre: float[])
        (observations: Observation[])
        (explorer: Explorer)
        : (Posterior * (float -> float)) option * ConstraintModel option =
        let near = nearest Nearest centre observations
        explorer.Matern |> Option.bind (fun own -> Posterior.rugged own near),
        explorer.Matern |> Option.bind (fun own -> Posterior.constraints own near)

    /// The lowest observations that lie apart from one another, so that a cluster does not crowd out the rest of the box.
    let thinned (observations: Observation[]) : Observation[] =
        let keep (kept: Observation list) (one: Observation) =
            let isNear (other: Observation) =
                Vec.norm (Vec.subtract one.Site other.Site) < SitesApart
            if kept.Length >= Nearest || List.exists isNear kept then kept else one :: kept
        observations
        |> Array.sortBy (fun one -> one.Measures |> Option.fold (fun _ -> Array.head) infinity)
        |> Array.fold keep []
        |> Array.ofList

    /// A model of the whole box that doubts a long scale: a variable that does nothing here may matter further on.
    let private sceptical (observations: Observation[]) (matern: Matern) : Posterior option =
        let cap = LongestScale * sqrt (float matern.Scales.Length)
        thinned observations
        |> Posterior.rugged { matern with Scales = Array.map (min cap) matern.Scales }
        |> Option.map fst

    /// The chart on which the continuous variables go to where a convex model is least, given the integers. Candidates at
    /// random do not hit a narrow valley.
    let private alongValley (site: float[]) (model: Quadratic) (chart: Chart) : Chart =
        let centre = chart.Features site
        let free =
            chart.Existing site
            |> Array.mapi (fun i isThere ->
                isThere && chart.Resolutions[i] = 0.0 && chart.Room.Min[i] < chart.Room.Max[i])
        let indices = Dense.indicesOf free
        if indices.Length > 0 && Dense.isPositive (Dense.block indices model.Hessian) then
            let solve =
                Dense.solver (Array.append free (Array.create (centre.Length - free.Length) false)) model.Hessian
            let newton (point: float[]) =
                solve (Quadratic.move (Vec.subtract (chart.Features point) centre) model).Gradient
                |> Array.truncate point.Length
                |> Vec.subtract point
            { chart with Snap = chart.Snap >> newton >> Box.clamp chart.Room >> chart.Snap }
        else
            chart

    /// Up to so many untried sites, none barred if that can be helped. Each is chosen as if the values of the earlier
    /// ones were known. With integers every other one goes by a quadratic model, since no interpolation follows.
    let private propose
        (chart: Chart)
        (site: float[], observations: Observation[])
        (isBarred: float[] -> bool)
        (count: int)
        (key: Key)
        (explorer: Explorer)
        : float[][] * Explorer =
        let centre = chart.Features site
        let rugged, constraints = models centre observations explorer
        let whole = lazy (explorer.Matern |> Option.bind (sceptical observations))
        let quadratic = lazy (Posterior.quadratic centre (nearest (2 * Nearest) centre observations))
        let isDoomed = isBesideFailure observations
        let stretches =
            let logs =
                explorer.Matern
                |> Option.fold (fun _ own -> Array.map log own.Scales[.. site.Length - 1]) (Vec.zeros site.Length)
            let usual = Array.average logs
            logs |> Array.map (fun own -> System.Math.Clamp(exp (own - usual), 1.0 / Stretch, Stretch))
        let add (pending: float[][]) (turn: int) =
            let every = if explorer.Radius < Late then LateWideEvery else WideEvery
            let isWide, isQuadratic = turn % every = every - 1, Vec.largest chart.Resolutions > 0.0 && turn % 2 = 0
            let posterior =
                (if isWide then whole.Value
                 elif isQuadratic then Option.map fst quadratic.Value
                 else None)
                |> Option.orElse (Option.map fst rugged)
            let coming = Array.map chart.Features pending
            let predict = posterior |> Option.fold (fun _ own -> own coming) (fun _ -> struct (0.0, 0.0))
            let bold = if isWide || turn / 2 % 2 = 1 then 1.0 else Cautious
            let bound (point: float[]) =
                let struct (mean, deviation) = predict point in
                if isBarred point || (isQuadratic && isDoomed point) then
                    infinity
                else
                    mean - bold * deviation
            let radius = if isWide then max 1.0 explorer.Radius else explorer.Radius
            let own =
                match if isQuadratic && not isWide && turn % 8 <> 0 then quadratic.Value else None with
                | Some(_, model) -> alongValley site model chart
                | None -> chart
            Acquisition.next
                (own, constraints)
                bound
                (site, Vec.scale radius stretches)
                (Array.append (observations |> Array.map _.Site) coming, count)
                (Key.child turn key)
            |> Option.fold (fun _ point -> Array.append pending [| point |]) pending
        List.fold add [||] [ explorer.Proposed .. explorer.Proposed + count - 1 ],
        { explorer with Proposed = explorer.Proposed + count }

    /// Up to so many sites in the whole box, each as far as can be found from all the others.
    let private spread (chart: Chart) (centre: float[], sites: float[][]) (count: int) (key: Key) : float[][] =
        let add (pending: float[][]) (turn: int) =
            let all = Array.append sites (Array.map chart.Features pending)
            let crowding (point: float[]) =
                -(all |> Array.map (Vec.subtract point >> Vec.norm) |> Array.min)
            Acquisition.next
                (chart, None)
                crowding
                (centre, Array.create centre.Length 1.0)
                (all, count)
                (Key.child turn key)
            |> Option.fold (fun _ point -> Array.append pending [| point |]) pending
        List.fold add [||] [ 1..count ]

    /// The next x to try, so many at most: those of the design, and then the models' choices around an x. Until a
    /// point has met the inequalities, every other batch goes to where nothing has been tried.
    let next
        (chart: Chart, isNoisy: bool)
        (x: float[], history: History)
        (isBarred: float[] -> bool)
        (count: int, key: Key)
        (explorer: Explorer)
        : float[][] * Explorer =
        let isBroken (trial: Trial) =
            Seq.exists2 (fun isEquality reading -> not isEquality && reading > 0.0) chart.Equalities trial.Readings[1..]
        let isShutOut = not history.Trials.IsEmpty && List.forall isBroken history.Trials
        if explorer.Design.Length > 0 then
            Array.truncate count explorer.Design, { explorer with Design = explorer.Design[count..] }
        elif isShutOut && (explorer.Proposed / count % 2 = 1 || History.isBlind history) then
            spread chart (chart.SiteOf x, Chart.observations chart history |> Array.map _.Site) count key
            |> Array.map chart.ChoiceAt,
            { explorer with Proposed = explorer.Proposed + count }
        else
            let centre, observations = chart.SiteOf x, Chart.observations chart history
            let sites, next =
                fitted isNoisy (chart.Features centre) observations explorer
                |> propose chart (centre, observations) isBarred count key
            Array.map chart.ChoiceAt sites, next

    /// The explorer after a batch of so many values. The radius grows if they gained, and on a plateau.
    let told (chart: Chart) (count: int) (isEncouraging: bool) (explorer: Explorer) : Explorer =
        let widest = max 0.5 (Vec.largest (Vec.subtract chart.Room.Max chart.Room.Min) / 2.0)
        let misses = explorer.Misses + sqrt (float count)
        if explorer.Proposed = 0 then
            explorer
        elif isEncouraging then
            { explorer with Radius = min widest (Growth * explorer.Radius); Misses = 0.0 }
        elif misses >= MostMisses * max 1.0 (float chart.Resolutions.Length / MissGroup) then
            { explorer with Radius = explorer.Radius / 2.0; Misses = 0.0 }
        else
            { explorer with Misses = misses }
