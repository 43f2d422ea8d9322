<PAMDataset>
  <SRS dataAxisToSRSAxisMapping="1,2">LOCAL_CS["Radar geometry",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]</SRS>
  <PAMRasterBand band="1">
    <Description>2016-03-31</Description>
    <Histograms>
      <HistItem>
        <HistMin>-30.91643636673689</HistMin>
        <HistMax>25.40289037674665</HistMax>
        <BucketCount>256</BucketCount>
        <IncludeOutOfRange>0</IncludeOutOfRange>
        <Approximate>0</Approximate>
        <HistCounts>0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|2|8|20|24|18|15|6|6|6|4|3|1|0|0|1|0|0|0|0|1|1|2|1|3|4|1|2|2|3|3|3|1|5|3|2|6|3|3|5|7|0|1|1|3|5|0|2|3|3|1|2|4|2|4|3|1|0|1|1|4|1|0|1|0|0|1|1|0|0|0|1|3|0|3|1|0|1|0|1|1|0|2|1|0|1|0|1|0|1|0|1|0|1|0|1|0|0|0|1|0|0|0|0|0|0|0|1|0|2|1|1|0|0|1|0|1</HistCounts>
      </HistItem>
    </Histograms>
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">25.293319702148</MDI>
      <MDI key="STATISTICS_MEAN">0.20765802647657</MDI>
      <MDI key="STATISTICS_MINIMUM">-30.806865692139</MDI>
      <MDI key="STATISTICS_STDDEV">7.2220442134622</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
  <PAMRasterBand band="2">
    <Description>2016-04-11</Description>
    <Histograms>
      <HistItem>
        <HistMin>-26.30058209598064</HistMin>
        <HistMax>40.04113690555096</HistMax>
        <BucketCount>256</BucketCount>
        <IncludeOutOfRange>0</IncludeOutOfRange>
        <Approximate>0</Approximate>
        <HistCounts>0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|4|13|13|37|18|17|7|2|0|0|0|0|1|0|1|3|2|1|3|1|0|1|3|7|7|2|3|3|4|3|3|2|4|4|4|5|2|4|5|3|3|2|2|4|2|3|0|1|4|1|0|2|1|2|0|1|3|2|1|1|1|0|1|0|2|0|0|0|0|1|2|2|1|1|0|1|0|0|1|0|1|0|0|2|1|0|0|0|0|1|1|0|0|2|0|0|0|0|0|1|0|0|0|0|0|1|0|1|0|0|0|0|0|1|0|1|1|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0</HistCounts>
      </HistItem>
    </Histograms>
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">39.91206741333</MDI>
      <MDI key="STATISTICS_MEAN">-0.16111532942614</MDI>
      <MDI key="STATISTICS_MINIMUM">-26.17151260376</MDI>
      <MDI key="STATISTICS_STDDEV">7.1740911033836</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
  <PAMRasterBand band="3">
    <Description>2016-05-03</Description>
    <Histograms>
      <HistItem>
        <HistMin>-24.72910253703594</HistMin>
        <HistMax>46.03620092570782</HistMax>
        <BucketCount>256</BucketCount>
        <IncludeOutOfRange>0</IncludeOutOfRange>
        <Approximate>0</Approximate>
        <HistCounts>0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|2|19|22|21|24|16|6|2|0|0|0|0|1|0|1|1|0|4|3|4|5|1|3|4|8|3|7|3|4|1|7|4|3|4|3|6|2|2|3|4|1|1|3|1|3|0|2|1|0|2|1|1|1|1|2|2|1|4|0|1|2|0|1|0|0|0|1|3|2|0|0|2|2|1|0|0|0|0|0|0|0|1|0|0|1|0|0|1|0|0|0|0|1|0|0|0|0|1|0|0|0|0|0|0|1|0|0|0|0|0|0|0|1|0|1|0|1|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0</HistCounts>
      </HistItem>
    </Histograms>
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">45.898525238037</MDI>
      <MDI key="STATISTICS_MEAN">0.047579452810169</MDI>
      <MDI key="STATISTICS_MINIMUM">-24.591426849365</MDI>
      <MDI key="STATISTICS_STDDEV">7.2658416851839</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
  <PAMRasterBand band="4">
    <Description>2016-05-14</Description>
  </PAMRasterBand>
  <PAMRasterBand band="5">
    <Description>2016-06-05</Description>
  </PAMRasterBand>
  <PAMRasterBand band="6">
    <Description>2016-07-19</Description>
  </PAMRasterBand>
  <PAMRasterBand band="7">
    <Description>2016-08-21</Description>
  </PAMRasterBand>
  <PAMRasterBand band="8">
    <Description>2016-10-04</Description>
  </PAMRasterBand>
  <PAMRasterBand band="9">
    <Description>2016-10-26</Description>
  </PAMRasterBand>
  <PAMRasterBand band="10">
    <Description>2016-11-17</Description>
  </PAMRasterBand>
  <PAMRasterBand band="11">
    <Description>2016-12-09</Description>
  </PAMRasterBand>
  <PAMRasterBand band="12">
    <Description>2016-12-20</Description>
  </PAMRasterBand>
  <PAMRasterBand band="13">
    <Description>2017-02-02</Description>
  </PAMRasterBand>
  <PAMRasterBand band="14">
    <Description>2017-02-13</Description>
  </PAMRasterBand>
  <PAMRasterBand band="15">
    <Description>2017-02-24</Description>
  </PAMRasterBand>
  <PAMRasterBand band="16">
    <Description>2017-03-29</Description>
  </PAMRasterBand>
  <PAMRasterBand band="17">
    <Description>2017-04-09</Description>
  </PAMRasterBand>
  <PAMRasterBand band="18">
    <Description>2017-05-12</Description>
  </PAMRasterBand>
  <PAMRasterBand band="19">
    <Description>2017-05-23</Description>
  </PAMRasterBand>
  <PAMRasterBand band="20">
    <Description>2017-06-03</Description>
  </PAMRasterBand>
  <PAMRasterBand band="21">
    <Description>2017-06-14</Description>
  </PAMRasterBand>
  <PAMRasterBand band="22">
    <Description>2017-06-25</Description>
  </PAMRasterBand>
  <PAMRasterBand band="23">
    <Description>2017-07-17</Description>
  </PAMRasterBand>
  <PAMRasterBand band="24">
    <Description>2017-07-28</Description>
  </PAMRasterBand>
  <PAMRasterBand band="25">
    <Description>2017-08-08</Description>
  </PAMRasterBand>
  <PAMRasterBand band="26">
    <Description>2017-09-10</Description>
  </PAMRasterBand>
  <PAMRasterBand band="27">
    <Description>2017-09-21</Description>
  </PAMRasterBand>
  <PAMRasterBand band="28">
    <Description>2017-10-02</Description>
  </PAMRasterBand>
  <PAMRasterBand band="29">
    <Description>2017-11-04</Description>
  </PAMRasterBand>
  <PAMRasterBand band="30">
    <Description>2017-11-15</Description>
  </PAMRasterBand>
  <PAMRasterBand band="31">
    <Description>2017-12-07</Description>
  </PAMRasterBand>
</PAMDataset>
